use paxledger_ledger::{AmountError, format_amount, parse_amount};

#[test]
fn amounts_survive_being_written_and_read() {
    for decimals in 0..=38 {
        for amount in (0..128).map(|shift| u128::MAX >> shift).chain([0, 10, 1_000, 10u128.pow(38)]) {
            assert_eq!(parse_amount(&format_amount(amount, decimals), decimals), Ok(amount));
        }
    }
}

#[test]
fn amounts_are_read_exactly_or_refused() {
    assert_eq!(
        ["10", "10.5", " 10.500 ", "0.01"].map(|text| parse_amount(text, 2)),
        [1000, 1050, 1050, 1].map(Ok)
    );
    for text in ["", ".", "1.", "-1", "+1", "10,000", "1.2E+17", "1.2.3", "١"] {
        assert_eq!(parse_amount(text, 2), Err(AmountError::NotANumber), "{text}");
    }
    assert_eq!(parse_amount("0.001", 2), Err(AmountError::TooManyDecimals(2)));
    assert_eq!(parse_amount(&u128::MAX.to_string(), 1), Err(AmountError::TooLarge));
}
