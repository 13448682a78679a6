#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    paxledger_sim::fuzz::Target::Transaction.run(bytes);
});
