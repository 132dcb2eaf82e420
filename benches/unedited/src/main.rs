//! `workloads NAME SCALE` runs one workload, whose length is linear in the scale. None has a race.

mod arrays;
mod tasks;
mod threads;

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [name, scale] = &arguments[..] else { panic!("give a workload's name and a scale") };
    let workload = match name.as_str() {
        "private" => threads::private,
        "sort" => threads::sort,
        "locked_map" => threads::locked_map,
        "read_mostly" => threads::read_mostly,
        "sharded_map" => threads::sharded_map,
        "pipeline" => threads::pipeline,
        "crowd" => threads::crowd,
        "senders" => threads::senders,
        "fresh_locks" => threads::fresh_locks,
        "bursts" => threads::bursts,
        "foreign" => threads::foreign,
        "large_heap" => threads::large_heap,
        "text" => arrays::text,
        "large_text" => arrays::large_text,
        "records" => arrays::records,
        "search" => arrays::search,
        "matrix" => arrays::matrix,
        "shuffle" => arrays::shuffle,
        "buffers" => arrays::buffers,
        "sparse_tables" => arrays::sparse_tables,
        "counters" => arrays::counters,
        "tasks" => tasks::tasks,
        "echo" => tasks::echo,
        _ => panic!("there is no workload `{name}`"),
    };
    workload(scale.parse().expect("the scale is a number"));
}
