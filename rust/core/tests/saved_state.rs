//! Saved state with a right checksum and wrong contents: it is refused, or it works.

use allotment_core::live::{Live, Order, Report, Settings, seal};
use allotment_core::model::{Features, JobSettings, JobTable, Units};
use allotment_core::policies::Policy;
use serde_json::{Value, json};

const POLICIES: [&str; 10] = [
    r#"{"name": "cucb", "parts": 4}"#,
    r#"{"name": "curves"}"#,
    r#"{"name": "robust"}"#,
    r#"{"name": "optimistic", "horizon": 100, "weighted": true}"#,
    r#"{"name": "anytime", "c": 2.5}"#,
    r#"{"name": "adaptive"}"#,
    r#"{"name": "adaptive", "memory": 20}"#,
    r#"{"name": "thompson"}"#,
    r#"{"name": "equal"}"#,
    r#"{"name": "oracle"}"#,
];

/// An allocator with no settings, or with all that its policy takes, part-way through a step.
fn under_way(policy: &str, plain: bool) -> Live {
    let policy = Policy::parse(policy).unwrap();
    let hears = |feature| !plain && policy.profile().check_hears(feature).is_ok();
    let loaded = hears(Features::LOAD);
    let in_turns = hears(Features::TURNS) && !matches!(policy, Policy::Oracle);
    let (target, defaults) = (hears(Features::TARGETS).then_some(0.9), JobSettings::default());
    let limited = JobSettings { minimum: 2.0, maximum: 40.0, value: 3.0, target };
    let rows = vec![if plain { defaults } else { limited }, defaults];
    let settings = Settings {
        policy,
        seed: 0,
        units: Units { budget: 64.0, unit: (!plain).then_some(1.0) },
        fair: false,
        jobs: JobTable::new(vec!["a".into(), "b".into()], rows).unwrap().into(),
        relayed: false,
    };
    let mut live = Live::new(settings, Some(&[20.0, f64::INFINITY])).unwrap();
    play(&mut live, 40, "before the edit");
    live.allocate(&[], if loaded { &[Some(3.0), Some(5.0)] } else { &[] }).unwrap();
    if in_turns {
        live.start_turns(&[], &[], Order { jobs: None, is_free: true }, false).unwrap();
    }
    live
}

fn play(live: &mut Live, steps: usize, context: &str) {
    let budget = live.settings().units.budget;
    if let Ok(step) = live.start_turns(&[], &[], Order::default(), true) {
        while let Some(turn) = live.next_turn(step, None).unwrap() {
            assert!((0.0..=budget).contains(&turn.amount), "{context}: {}", turn.amount);
        }
    }
    for step in 0..steps {
        let amounts = live.allocate(&[], &[]).unwrap();
        assert!(amounts.iter().all(|&amount| amount >= 0.0), "{context}: {amounts:?}");
        assert!(amounts.iter().sum::<f64>() <= budget * (1.0 + 1e-9), "{context}: {amounts:?}");
        let reports = (0..live.jobs()).map(|job| Report::new(job, f64::from((step + job) % 3 > 0)));
        live.observe(reports).unwrap();
        let (lower, upper) = live.bounds();
        assert!(lower.iter().chain(&upper).all(|&bound| bound >= 0.0), "{context}");
    }
    assert_eq!(live.explain().len(), live.jobs());
}

/// The JSON pointer of every value, with only the first item of each list.
fn pointers(value: &Value, at: String, found: &mut Vec<String>) {
    match value {
        Value::Array(items) => {
            (0..)
                .zip(items)
                .take(1)
                .for_each(|(i, item)| pointers(item, format!("{at}/{i}"), found));
        }
        Value::Object(map) => {
            map.iter().for_each(|(k, item)| pointers(item, format!("{at}/{k}"), found))
        }
        _ => {}
    }
    found.push(at);
}

#[test]
fn no_edit_of_one_value_causes_a_panic_or_an_invalid_amount() {
    let replacements = json!([
        0,
        -1,
        0.5,
        1,
        7,
        1e-320,
        1e-150,
        1e150,
        1e308,
        -1e308,
        u64::MAX,
        null,
        "",
        [],
        {},
        true
    ]);
    let (mut refused, mut accepted) = (0, 0);
    for policy in POLICIES {
        for plain in [true, false] {
            let live = under_way(policy, plain);
            let state = serde_json::from_str::<Value>(&live.save()).unwrap()["state"].take();
            let mut places = Vec::new();
            pointers(&state, String::new(), &mut places);
            for place in &places {
                for replacement in replacements.as_array().unwrap() {
                    let mut edited = state.clone();
                    *edited.pointer_mut(place).unwrap() = replacement.clone();
                    let Ok(mut live) = Live::load(seal(edited).as_bytes(), false) else {
                        refused += 1;
                        continue;
                    };
                    accepted += 1;
                    play(&mut live, 12, &format!("{policy} with {place} = {replacement}"));
                }
            }
        }
    }
    assert!(refused > 1000 && accepted > 1000, "{refused} refused, {accepted} accepted");
}
