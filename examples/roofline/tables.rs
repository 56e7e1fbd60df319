//! The results as Markdown.

use stencilmg::InstructionSet;

use crate::ceilings::{Bandwidth, Ceilings};
use crate::shared::passes::name;
use crate::{Sample, count};

fn table(title: &str, header: &str, rows: impl Iterator<Item = String>) -> String {
    let rows: String = rows.map(|row| format!("| {row} |\n")).collect();
    format!("## {title}\n\n| {header} |\n|{}\n{rows}\n", "---|".repeat(header.split('|').count()))
}

fn streams(Bandwidth { working_set, read, modify }: &Bandwidth) -> String {
    let (count, unit) = if *working_set < 1 << 20 { (working_set >> 10, "KiB") } else { (working_set >> 20, "MiB") };
    format!("{count} {unit} | {:.1} | {:.1}", read / 1e9, modify / 1e9)
}

pub fn ceilings(pools: &[Ceilings]) -> String {
    let set = InstructionSet::available().last().expect("the portable set is always there");
    let peaks = pools.iter().flat_map(|Ceilings { threads, clock, peaks, .. }| {
        ["f32", "f64"].into_iter().zip(peaks).map(move |(format, peak)| {
            let per_cycle = peak.flops / (2 * peak.lanes * threads) as f64 / clock;
            format!(
                "{threads} | {} x {format} | {:.1} | {:.2} | {per_cycle:.2}",
                peak.lanes,
                peak.flops / 1e9,
                clock / 1e9
            )
        })
    });
    let levels = pools.iter().flat_map(|pool| {
        pool.levels().into_iter().map(|(level, point)| format!("{} | {level} | {}", pool.threads, streams(point)))
    });
    let curves =
        pools.iter().flat_map(|pool| pool.curve.iter().map(|point| format!("{} | {}", pool.threads, streams(point))));
    let columns = "working set | read, GB/s | read-modify-write, GB/s";
    [
        table(&format!("Peak with {set}"), "threads | lanes | GFLOP/s | clock, GHz | FMAs a cycle a thread", peaks),
        "The clock is timed on a chain of integer instructions. The last column should be near the count of FMA units \
         that a thread has, which is 1 or 2 on most CPUs.\n\n"
            .into(),
        table("Bandwidth by level", &format!("threads | level | {columns}"), levels),
        table("Bandwidth by working set", &format!("threads | {columns}"), curves),
    ]
    .concat()
}

pub fn passes(samples: &[Sample], ceilings: &Ceilings) -> String {
    let row = |sample: &Sample| {
        let (Sample { case, pass, precision, work, seconds, .. }, [flops, bytes]) = (sample, sample.floors(ceilings));
        let unknowns = case.unknowns() as f64;
        format!(
            "{case} | {} | {precision} | {:.1} | {:.1} | {:.3} | {:.1} | {:.1} | {} | {:.0}%",
            name(*pass),
            work.all_flops() / unknowns,
            work.bytes / unknowns,
            seconds / unknowns * 1e9,
            work.all_flops() / seconds / 1e9,
            work.bytes / seconds / 1e9,
            if flops > bytes { "flops" } else { "bytes" },
            100.0 * flops.max(bytes) / seconds,
        )
    };
    let header =
        "grid | pass | precision | flops/unknown | bytes/unknown | ns/unknown | GFLOP/s | GB/s | bound by | of roof";
    let tables = [("out of cache", false), ("in cache", true)].map(|(place, in_cache)| {
        let rows = samples.iter().filter(|sample| sample.in_cache == in_cache).map(row);
        table(&format!("Passes {place}, on {} threads", ceilings.threads), header, rows)
    });
    format!("{}## Counting\n\n{}\n", tables.concat(), count::RULES)
}
