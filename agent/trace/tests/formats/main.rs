//! The three formats, as they are meant and as they arrive.

mod dump;
mod rapidbin;
mod std_text;

use foresee_trace::{Batch, Error, Reader};
use proptest::test_runner::{Config, RngSeed};

/// Reads a whole trace, and leaves the reader for its names and warnings.
fn read(bytes: &[u8]) -> Result<(Batch, Reader<'_>), Error> {
    let mut reader = Reader::new(bytes)?;
    let mut events = Batch::new();
    while let Some(batch) = reader.next_batch()? {
        events.extend(batch);
    }
    Ok((events, reader))
}

fn error(bytes: &[u8]) -> String {
    read(bytes).err().expect("the trace is refused").to_string()
}

/// `PROPTEST_CASES` and `PROPTEST_RNG_SEED` turn these tests into a longer search.
fn seeded() -> Config {
    let config = Config { failure_persistence: None, ..Config::default() };
    let rng_seed = if config.rng_seed == RngSeed::Random { RngSeed::Fixed(7) } else { config.rng_seed };
    Config { rng_seed, ..config }
}
