//! Random programs that have no race and no deadlock, so that any finding in one is false.
//!
//! ```sh
//! cargo foresee run -p medley -- 0..1000            # one program for each seed
//! cargo foresee run -p medley -- 0..1000 std_ spin  # only with stations whose names have one of these in them
//! ```
//!
//! A few threads visit a few *stations*, each a lock, a channel or the like, and pass heap blocks to each other there.
//! Safe Rust rules out races, unless a library has one. A thread waits only at a later station than any that it is in,
//! which rules out deadlocks. A seed fixes what the threads try to do, but not their schedule.

#![forbid(unsafe_code)]

mod goods;
mod plan;
mod stations;
mod visitor;

use std::ops::Range;
use std::process::ExitCode;
use std::{env, thread};

use fastrand::Rng;
use plan::Plan;
use stations::Maker;
use visitor::Visitor;

fn run(seed: u64, makers: &[Maker]) {
    let mut dice = Rng::with_seed(seed);
    let plan = Plan::new(&mut dice, makers);
    thread::scope(|scope| {
        for _ in 0..plan.threads {
            let visitor = Visitor::new(plan.clone(), dice.fork());
            scope.spawn(|| visitor.roam());
        }
    });
}

fn seeds(argument: &str) -> Option<Range<u64>> {
    let (start, end) = argument.split_once("..")?;
    Some(start.parse().ok()?..end.parse().ok()?)
}

fn main() -> ExitCode {
    let mut arguments = env::args().skip(1);
    let seeds = arguments.next().and_then(|it| seeds(&it));
    let parts = Vec::from_iter(arguments);
    let is_chosen = |name: &str| parts.is_empty() || parts.iter().any(|part| name.contains(part));
    let makers = Vec::from_iter(stations::all().filter_map(|(name, maker)| is_chosen(name).then_some(maker)));
    let Some(seeds) = seeds.filter(|_| !makers.is_empty()) else {
        let names = Vec::from_iter(stations::all().map(|(name, _)| name));
        eprintln!("usage: medley START..END [STATION...]\nstations: {}", names.join(" "));
        return ExitCode::from(2);
    };
    seeds.clone().for_each(|seed| run(seed, &makers));
    stations::wait_for_couriers();
    println!("{} programs ran", seeds.count());
    ExitCode::SUCCESS
}
