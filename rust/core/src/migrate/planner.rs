//! The planner's state up to version 3, as that of today.

use serde::Deserialize;
use serde_json::{Value, json};

use crate::learner::Sample;
use crate::planner::belief::{Belief, Forecast, Room};
use crate::planner::change::Health;
use crate::planner::job::Job;
use crate::planner::need::UpperBound;
use crate::planner::tries::Guess;
use crate::random::Stream;

/// A belief of an old state.
pub trait OldBelief {
    type Now: Belief;

    /// The steps for which its job had to fail in order to be down.
    const SHORTEST_OUTAGE: f64;

    fn now(&self) -> &Self::Now;

    /// Samples that bound the need as all the job's did. `usual` is its last amount above 0.
    fn evidence(&self, usual: f64) -> Vec<Sample>;
}

/// Version 3. Earlier versions are first put in this form.
#[derive(Deserialize)]
pub struct OldPlanner<B> {
    pub jobs: Vec<OldJob<B>>,
    pub stream: Stream,
    pub step: u64,
    pub next_review: u64,
    pub first_budget: f64,
    pub reported: bool,
}

#[derive(Deserialize)]
pub struct OldJob<B> {
    pub belief: B,
    pub age: f64,
    pub amount: f64,
    usual: f64,
    traffic: Value,
    outages: Outages<B>,
    prober: Prober,
    #[serde(flatten)]
    fit: Option<Fit>,
}

#[derive(Deserialize)]
struct Fit {
    forecasts: Vec<Forecast>,
    fitted_age: f64,
    fitted_trials: f64,
    ends_a_success: f64,
    stale: bool,
    replaced: bool,
    elasticity: Value,
    unplanned: f64,
    latest: Option<Point>,
    earlier: Option<Point>,
}

#[derive(Deserialize)]
struct Outages<B> {
    successes: f64,
    uptime: f64,
    run: Option<Run<B>>,
}

#[derive(Deserialize)]
struct Run<B> {
    steps: f64,
    failures: f64,
    chance: f64,
    most_amount: f64,
    expected: Forecast,
    copy: Option<Checkpoint<B>>,
}

#[derive(Deserialize)]
pub struct Checkpoint<B> {
    pub belief: B,
    pub age: f64,
}

#[derive(Deserialize)]
struct Prober {
    former: Option<Point>,
}

#[derive(Clone, Copy, Deserialize)]
pub struct Point {
    pub amount: f64,
    pub rate: f64,
}

impl<B: OldBelief> OldPlanner<B> {
    /// Of version 1 or 2. Its jobs are reviewed in the next step.
    pub fn unfitted(jobs: Vec<OldJob<B>>, stream: Stream, step: u64) -> Self {
        Self { jobs, stream, step, next_review: step, first_budget: 1.0, reported: false }
    }

    pub fn migrate(&self) -> Value {
        let Self { stream, step, next_review, first_budget, reported, .. } = *self;
        let jobs: Vec<_> = self.jobs.iter().map(OldJob::migrate).collect();
        json!({
            "jobs": jobs, "stream": stream, "step": step,
            "next_review": next_review, "first_budget": first_budget, "reported": reported,
            "in_turns": false, "is_any_failing": false,
        })
    }
}

impl<B: OldBelief> OldJob<B> {
    /// Of version 1 or 2, with its mean `trials` in some number of `reports`.
    pub fn unfitted(belief: B, (trials, reports): (f64, f64), amount: f64, age: f64) -> Self {
        let traffic = json!(crate::planner::traffic::Traffic::new(trials, reports));
        let (outages, prober) =
            (Outages { successes: age, uptime: age, run: None }, Prober { former: None });
        Self { belief, age, amount, usual: amount.max(1e-9), traffic, outages, prober, fit: None }
    }

    /// The same job in an outage, before which it had `former`.
    pub fn down_since(self, before: Checkpoint<B>, former: Point) -> Self {
        let expected = Forecast { amount: former.amount, mean: former.rate, ..Forecast::default() };
        let (steps, successes) = (B::SHORTEST_OUTAGE, before.age + B::SHORTEST_OUTAGE);
        let most_amount = former.amount.max(self.amount);
        let run =
            Run { steps, failures: steps, chance: 0.0, most_amount, expected, copy: Some(before) };
        let outages = Outages { successes, uptime: successes, run: Some(run) };
        Self { outages, prober: Prober { former: Some(former) }, age: 0.0, ..self }
    }

    fn migrate(&self) -> Value {
        let guess = |point: Option<Point>| json!(point.map(|own| Guess::at(own.amount, own.rate)));
        let mut job = json!(Job::<B::Now>::new(Room { share: 1.0, budget: 1.0 }));
        let blank = job["known"].take();
        let known = |belief: &B, age: f64, former| {
            let (mut known, mut upper) = (blank.clone(), UpperBound::default());
            belief.evidence(self.usual).into_iter().for_each(|sample| upper.observe(sample));
            (known["belief"], known["upper"], known["age"]) =
                (json!(belief.now()), json!(upper), age.into());
            (known["tries"]["former"], known["tries"]["due"]) = (guess(former), age.into());
            (known, upper)
        };
        let upper;
        (job["known"], upper) = known(&self.belief, self.age, self.prober.former);
        job["claim"]["may_need"] = json!(upper.may_need(false));
        (job["amount"], job["usual"]) = (self.amount.into(), self.usual.into());
        let successes =
            self.belief.evidence(self.usual).into_iter().filter(|own| own.successes > 0.0);
        job["lower"]["succeeded"] = json!(successes.map(|own| own.amount).reduce(f64::min));
        job["widest"] = self
            .fit
            .iter()
            .flat_map(|fit| &fit.forecasts)
            .last()
            .map_or(1.0, |last| last.amount)
            .into();
        job["traffic"] = self.traffic.clone();
        let Outages { successes, uptime, ref run } = self.outages;
        let expected = run.as_ref().map(|run| run.expected).unwrap_or_default();
        let run = run.as_ref().map(|run| {
            // It was then down at longer odds than it need be now, and after more steps than three.
            let is_down =
                run.steps >= B::SHORTEST_OUTAGE && run.chance * (successes + 1.0).powi(2) < 6.0;
            job["health"] = json!(match is_down {
                true if successes > 0.0 => Health::Down,
                true => Health::Failing,
                false => Health::Up,
            });
            json!({
                "length": run.steps, "lead": if is_down { -1.0 } else { self.age },
                "failures": run.failures, "chance": run.chance, "most_amount": run.most_amount,
                "copy": run.copy.as_ref().map(|copy| known(&copy.belief, copy.age, None).0),
            })
        });
        job["change"] = json!({ "successes": successes, "uptime": uptime, "longest": self.age, "run": run,
            "expected": expected, "expected_trials": expected.trials(), });
        if let Some(fit) = &self.fit {
            (job["elasticity"], job["unplanned"]) = (fit.elasticity.clone(), fit.unplanned.into());
            job["reviews"] = json!([guess(fit.latest), guess(fit.earlier)]);
        }
        if let Some(fit) = self.fit.as_ref().filter(|fit| !fit.forecasts.is_empty()) {
            job["fit"] = json!({
                "forecasts": fit.forecasts, "age": fit.fitted_age, "trials": fit.fitted_trials, "is_stale": fit.stale,
                "own_failure_rate": 1.0 - 1.0 / fit.ends_a_success.max(1.0), "is_void": fit.replaced,
            });
        }
        job
    }
}
