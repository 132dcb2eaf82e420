//! `cargo run --release -p foresee-bench [live] [replay] [scaling] [memory] [nfa]` prints tables. With no name, all.
//!
//! `RAPID_CLASSPATH` adds RAPID to `replay`. `FORESEE_SHARED`, the folder of public traces, is needed for `nfa`.

mod measure;
mod shapes;
mod tables;

use measure::Bench;

type Table = fn(&Bench);

fn main() {
    let chosen: Vec<_> = std::env::args().skip(1).collect();
    let all: [(&str, Table); 5] = [
        ("live", tables::live),
        ("replay", tables::replay),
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
