//! `layouts.rs` compares layouts on one machine. This holds every machine to the bits of x86-64
//! Linux, with the widest instructions that it has. It is light enough for `benches/check-avx512`
//! to run under an emulator.

mod support;

use allotment_core::lanes::Level;
use allotment_core::policies::Policy;
use allotment_core::problem::Problem;
use allotment_core::simulation::Simulation;
use support::*;

/// The problems, their feedback, and the runs of each.
type Case<'a> = (&'a [&'a Problem], Feedback, usize);

fn checksum(policies: &[&str], cases: &[Case]) -> u32 {
    let (level, mut hasher) = (Level::current().unwrap(), crc32fast::Hasher::new());
    println!("instructions: {}", level.name());
    for policy in policies.iter().map(|policy| Policy::parse(policy).unwrap()) {
        for &(problems, feedback, runs) in cases {
            let simulation = Simulation { level, ..simulation(problems, &policy, feedback) };
            let runs =
                tabulate(simulation, runs, |output| simulation.run(output, &mut |_| true).unwrap());
            runs.concat().iter().for_each(|value| hasher.update(&value.to_le_bytes()));
        }
    }
    hasher.finalize()
}

fn rising(jobs: u32, step: f64) -> Vec<f64> {
    (1..=jobs).map(|job| step * f64::from(job)).collect()
}

fn on_nine_jobs(policies: &[&str]) -> u32 {
    checksum(policies, &[(&[&problem(&rising(9, 0.04), false)], PLAIN, 5)])
}

#[test]
fn the_cutoff_policies_and_the_yardsticks() {
    assert_eq!(on_nine_jobs(&POLICIES), 2_777_809_650);
}

/// Apart from the others, as any change to its tuning changes its moves.
#[test]
fn curves() {
    assert_eq!(on_nine_jobs(&[r#"{"name": "curves"}"#]), 1_813_393_531);
}

#[test]
fn robust() {
    assert_eq!(on_nine_jobs(&[r#"{"name": "robust"}"#]), 4_137_570_821);
}

#[test]
fn full_blocks_and_rows() {
    let (few, many) = (curved(&rising(3, 0.3), 1.0, 2), problem(&rising(20, 0.02), true));
    let cases = [
        (&[&few][..], PLAIN, 16),
        (&[&many], PLAIN, 16),
        (&[&problem(&rising(70, 0.002), true)], PLAIN, 1),
    ];
    assert_eq!(checksum(&POLICIES[1..4], &cases), 3_778_536_653);
}

#[test]
fn panels() {
    let pairs = pairs(&[0.1, 0.5, 0.2, 0.3, 0.4]);
    let pairs = pairs.each_ref().map(|pair| pair.each_ref());
    let kinds = pairs.iter().zip([(7, 30), PLAIN, (2, 1), (0, 9)]);
    let cases =
        kinds.flat_map(|(pair, feedback)| [(&pair[..1], feedback, 1), (&pair[..], feedback, 8)]);
    assert_eq!(checksum(&POLICIES, &cases.collect::<Vec<_>>()), 2_839_942_685);
}

#[test]
fn recorded_rules() {
    let (few, many) = (problem(&rising(3, 0.3), false), problem(&rising(20, 0.02), true));
    let cases = [(&[&few][..], PLAIN, 32), (&[&many], PLAIN, 16), (&[&many], (2, 5), 1)];
    assert_eq!(checksum(&RULES, &cases), 3_325_480_439);
}
