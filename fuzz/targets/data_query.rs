#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| sluicegate_engine::fuzzing::data_query(input));
