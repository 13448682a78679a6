//! One row of a table.

pub struct Row<const COLUMNS: usize> {
    /// The file and the line, for errors.
    pub place: String,
    /// In the order in which the columns were asked for. Those that the file lacks are empty.
    pub cells: [String; COLUMNS],
    /// The cell to the right of each, in a comma-separated file. An unquoted `10,000` spills into it.
    pub(super) next_cells: [String; COLUMNS],
    pub(super) is_comma_separated: bool,
}
