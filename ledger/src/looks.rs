//! Which names a reader could take for each other, by Unicode's case folding and its skeletons of confusables (UTS #39).
//!
//! The tables are part of version 2 of the rules. They come from crates of an exact version and never from the standard
//! library, whose tables change with the compiler. A test pins the result for every character.

use std::sync::LazyLock;

use caseless::Caseless;
use smallvec::SmallVec;
use unicode_normalization::UnicodeNormalization;
use unicode_security::skeleton;

/// The one or two forms by which a name is compared. Two names look alike if they have a form in common.
pub(crate) type Looks = SmallVec<[String; 2]>;

/// Each ASCII character's two forms. They do not depend on its neighbours, so most names need no other table.
static ASCII_FORMS: LazyLock<[[String; 2]; 128]> =
    LazyLock::new(|| std::array::from_fn(|code| forms(&char::from(code as u8).to_string())));

fn folded(text: impl Iterator<Item = char>) -> String {
    text.default_case_fold().collect()
}

fn shape(text: &str) -> String {
    skeleton(&folded(skeleton(text))).collect()
}

/// `I` is a capital `i`, and looks like `l`, which is a small `L`. One form would make all four alike. So the first
/// ignores case. The second goes by looks: it writes each upright stroke as `I`, and keeps `L` apart.
fn forms(text: &str) -> [String; 2] {
    let by_looks =
        |sign: char| if sign == 'L' { sign.into() } else { shape(&sign.to_string()).replace('l', "I") };
    [shape(&folded(text.nfkc())), skeleton(text).map(by_looks).collect()]
}

fn with_single_spaces(form: String) -> String {
    // The blank Braille pattern shows as a space.
    const SPACES: [char; 2] = [' ', '\u{2800}'];
    if !form.contains(SPACES) {
        return form;
    }
    form.split(SPACES).filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ")
}

pub(crate) fn looks(name: &str) -> Looks {
    let ascii_form =
        |which: usize| name.bytes().map(|code| &*ASCII_FORMS[usize::from(code)][which]).collect();
    let forms = if name.is_ascii() { [0, 1].map(ascii_form) } else { forms(name) };
    let mut looks = Looks::from(forms.map(with_single_spaces));
    looks.dedup();
    looks
}

/// The one or two forms by which the ledger compares a name or an asset's code. From version 2 of the rules it refuses
/// a new one that has a form in common with an existing one.
pub fn name_forms(name: &str) -> impl Iterator<Item = String> + use<> {
    looks(name).into_iter()
}

/// Whether a name shows as nothing, could show in another order than it is written, or has a blank that a reader could
/// miss. From version 2 of the rules the ledger refuses such a name.
pub fn is_deceptive(name: &str) -> bool {
    let sets_direction = |sign| matches!(sign, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let is_unusual_space = |sign| {
        matches!(
            sign,
            '\u{a0}' | '\u{1680}' | '\u{2000}'
                ..='\u{200a}' | '\u{2028}' | '\u{2029}' | '\u{202f}' | '\u{205f}'
        )
    };
    // Formatting characters that a skeleton keeps, and those for private use.
    let has_no_glyph = |sign| {
        matches!(sign, '\u{2800}' | '\u{fff9}'..='\u{fffc}' | '\u{13430}'..='\u{1343f}' | '\u{16fe4}' | '\u{1d159}')
            || matches!(sign, '\u{e000}'..='\u{f8ff}' | '\u{f0000}'..)
    };
    !name.is_ascii()
        && (name.contains(|sign| sets_direction(sign) || is_unusual_space(sign) || has_no_glyph(sign))
            || looks(name).iter().any(String::is_empty))
}

#[cfg(test)]
mod tests {
    use paxledger_crypto::Hash;

    use super::*;

    fn look_alike(one: &str, other: &str) -> bool {
        looks(one).iter().any(|look| looks(other).contains(look))
    }

    #[test]
    fn names_look_alike_by_case_script_width_spaces_and_invisible_signs() {
        for other in ["North Bank", "n\u{43e}rth bank", "\u{39d}ORTH BANK", "n0rth bank", "ｎorth bank"] {
            assert!(look_alike("north bank", other), "{other}");
        }
        for other in ["north\u{a0}bank", "north  bank", "nor\u{200b}th bank", "north bank\u{2800}"] {
            assert!(look_alike("north bank", other), "{other:?}");
        }
        for (one, other) in [
            ("paypal", "PaypaI"),
            ("bill", "BILL"),
            ("BILL", "BlLL"),
            ("c1", "cl"),
            ("m", "rn"),
            ("zo\u{eb}", "zoe\u{308}"),
        ] {
            assert!(look_alike(one, other), "{one} and {other}");
        }
        for (one, other) in [
            ("mail", "mall"),
            ("zoe", "zo\u{eb}"),
            ("c3000", "c300"),
            ("ISK", "LSK"),
            ("IT/1", "LT/1"),
            ("Ian", "Lan"),
            ("a b", "ab"),
        ] {
            assert!(!look_alike(one, other), "{one} and {other}");
        }
    }

    #[test]
    fn the_table_for_ascii_gives_what_the_general_way_does() {
        let all: String =
            (0..128u8).flat_map(|a| (0..128u8).flat_map(move |b| [a, b])).map(char::from).collect();
        assert_eq!(looks(&all)[..], forms(&all).map(with_single_spaces));
    }

    /// If this fails, a dependency has changed its tables, and nodes would disagree on old blocks.
    #[test]
    fn the_tables_are_those_of_version_2_of_the_rules() {
        let all: String = (char::MIN..=char::MAX).flat_map(|sign| [sign, ' ']).collect();
        assert_eq!(
            Hash::of(forms(&all).concat().as_bytes()).to_string(),
            "540efef0fffb1bf9644a49837d9adea24734f292d3010a45843afd71ec0e2c61"
        );
    }
}
