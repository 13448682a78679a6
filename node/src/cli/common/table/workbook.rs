//! The rows of an Excel workbook.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::Result;
use calamine::{Data, Reader, Xlsx};

use super::Record;

/// By its first bytes, whatever its name. It leaves a pipe unread.
pub fn is_one(path: &Path) -> bool {
    let mut start = [0; 4];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == *b"PK\x03\x04"
}

/// Each worksheet's name and rows.
pub fn sheets(path: &Path) -> Result<Vec<(String, Vec<Record>)>> {
    let mut workbook: Xlsx<_> = calamine::open_workbook(path)?;
    let names = workbook.sheet_names();
    let sheet = |name: String| {
        let range = workbook.worksheet_range(&name)?;
        let numbers = range.start().map_or(0, |(row, _)| row as usize) + 1..;
        Ok((name, numbers.zip(range.rows().map(|cells| cells.iter().map(cell_text).collect())).collect()))
    };
    names.into_iter().map(sheet).collect()
}

fn cell_text(cell: &Data) -> String {
    match cell {
        // A spreadsheet shows 15 digits, and so hides that 0.1 + 0.2 is 0.30000000000000004.
        Data::Float(number) if number.abs() < 1e15 => {
            format!("{number:.14e}").parse().unwrap_or(*number).to_string()
        }
        // It has lost digits. In this form no column takes it for an amount.
        Data::Float(number) => format!("{number:E}"),
        // Its number of days must not pass for an amount.
        Data::DateTime(time) => {
            let (year, month, day, ..) = time.to_ymd_hms_milli();
            format!("{year:04}-{month:02}-{day:02}")
        }
        other => other.to_string().trim().to_owned(),
    }
}
