//! `cargo run --release -p foresee-bench [NAME...]` prints tables. With no name, all.
//!
//! Without `--release` each runs once at a tiny size, only to show that it still works. `docs/performance.md` has the
//! variables that it reads.

mod measure;
mod shapes;
mod tables;
mod unedited;

use measure::Bench;

type Table = fn(&Bench);

fn main() {
    let chosen: Vec<_> = std::env::args().skip(1).collect();
    let all: [(&str, Table); 8] = [
        ("unedited", unedited::cost),
        ("extremes", unedited::extremes),
        ("live", tables::live),
        ("replay", tables::replay),
        ("engines", tables::engines),
        ("scaling", tables::scaling),
        ("memory", tables::memory),
        ("nfa", tables::nfa),
    ];
    if let Some(unknown) = chosen.iter().find(|name| all.iter().all(|(known, _)| known != name)) {
        eprintln!("error: there is no benchmark `{unknown}`; choose from {:?}", all.map(|(name, _)| name));
        std::process::exit(2);
    }
    let bench = Bench::new();
    for (name, table) in all.iter().filter(|(name, _)| chosen.is_empty() || chosen.iter().any(|each| each == name)) {
        println!("\n## {name}\n");
        table(&bench);
    }
}
