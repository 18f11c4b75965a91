//! What a policy supplies in order to run on the vector path.

use super::fill::Manner;
use super::order::MAX_BLOCK_JOBS;
use crate::lanes::Lanes;

/// The numbers that a rule keeps for one job. Declare them with [`job_state`].
pub trait Fields<V>: Copy + Send + Sync {
    const COUNT: usize;
    /// The names that the first fields have in saved state. The others follow from these.
    const KEYS: &'static [&'static str];

    fn from_fn(field: impl FnMut(usize) -> V) -> Self;
    fn get(&self, field: usize) -> V;
    fn get_mut(&mut self, field: usize) -> &mut V;
    /// Visits each field beside the same one of `other`.
    fn zip(&mut self, other: &mut Self, visit: impl FnMut(&mut V, &mut V));

    /// The job in one lane.
    #[inline(always)]
    fn lane<J: Fields<f64>>(&self, lane: usize) -> J
    where
        V: Lanes,
    {
        J::from_fn(
            #[inline(always)]
            |field| self.get(field).lane(lane),
        )
    }

    #[inline(always)]
    fn set_lane(&mut self, lane: usize, job: &impl Fields<f64>)
    where
        V: Lanes,
    {
        for field in 0..Self::COUNT {
            *self.get_mut(field).lane_mut(lane) = job.get(field);
        }
    }
}

/// Declares a struct of lanes and implements [`Fields`]. A field that is saved is given its key
/// in the format, which must never change, and comes before those that are not.
macro_rules! job_state {
    ($(#[$doc:meta])* $name:ident { $($(#[$field_doc:meta])* $field:ident $(as $key:literal)?,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default)]
        pub struct $name<V> {
            $($(#[$field_doc])* $field: V,)+
        }

        impl<V: Copy + Send + Sync> $crate::engine::Fields<V> for $name<V> {
            const COUNT: usize = [$(stringify!($field)),+].len();
            const KEYS: &'static [&'static str] = &[$($($key,)?)+];

            #[inline(always)]
            fn from_fn(mut field: impl FnMut(usize) -> V) -> Self {
                let mut next = 0;
                Self { $($field: { next += 1; field(next - 1) },)+ }
            }

            #[inline(always)]
            fn get(&self, field: usize) -> V {
                *[$(&self.$field),+][field]
            }

            #[inline(always)]
            fn get_mut(&mut self, field: usize) -> &mut V {
                [$(&mut self.$field),+][field]
            }

            #[inline(always)]
            fn zip(&mut self, other: &mut Self, mut visit: impl FnMut(&mut V, &mut V)) {
                $(visit(&mut self.$field, &mut other.$field);)+
            }
        }
    };
}
pub(crate) use job_state;

/// Where a run stands.
#[derive(Clone, Copy)]
pub struct Clock {
    /// The paper's t, from 1.
    pub step: u64,
    pub jobs: usize,
    /// Whether feedback may be late or missing, and jobs may come and go.
    pub live: bool,
}

/// What a job did in one step. Where `amount` is 0, so is `successes`.
#[derive(Clone, Copy)]
pub struct Outcome<V> {
    pub amount: V,
    pub successes: V,
    pub trials: V,
}

impl<V: Lanes> Outcome<V> {
    /// The outcome in some lanes, and nothing to learn from in the others.
    #[inline(always)]
    pub fn only(self, lanes: V::Mask) -> Self {
        Self { amount: self.amount.only(lanes), successes: self.successes.only(lanes), ..self }
    }
}

/// A vector of jobs that is being learnt from.
#[derive(Clone, Copy)]
pub struct Heard<V> {
    pub vector: usize,
    pub amount: V,
    /// The successes, and then what one pass of learning hands to the next.
    pub carry: V,
}

/// The vectors between two passes that are pipelined. With 1, a pass still waits for the last.
pub(super) const PASS_GAP: usize = 2;

/// A policy that gives each job a rank and a wanted amount, and fills in ascending order of rank.
/// The engine divides each rank by the job's value and reference load. Ties go by job order.
/// All amounts that a rule sees are for a relative load of 1.
pub trait Rule: Clone + Send + Sync + 'static {
    type Job<V: Lanes>: Fields<V>;
    /// Whatever is worked out once a step for all jobs.
    type Step: Copy + Send + Sync;

    /// Whether it gives the same amounts in every step, whatever the outcomes.
    const CONSTANT: bool = false;

    /// Whether its jobs have a [`Self::fallback`].
    const RANDOM: bool = false;

    /// Whether `refine` looks at the margin.
    const HEEDS_MARGIN: bool = false;

    /// The most jobs for which a block is faster than rows. A rule may only lower it.
    const BLOCK_JOBS: usize = MAX_BLOCK_JOBS;

    /// The state of a job of which nothing has been seen. `job` is `None` for one added later.
    fn fresh(&self, job: Option<usize>, jobs: usize) -> Self::Job<f64>;

    /// Called before the first step, and whenever the number of jobs changes.
    fn set_jobs(&mut self, _jobs: usize) {}

    fn step(&self, clock: Clock) -> Self::Step;

    /// Whether this step starts with `refresh` on every job. In other steps, jobs that got
    /// nothing cost no time.
    fn refreshes(&self, _step: Self::Step) -> bool {
        false
    }

    /// `index` is the job's place in job order. Returns whether any lane may have changed.
    fn refresh<V: Lanes>(&self, _job: &mut Self::Job<V>, _index: V, _step: Self::Step) -> bool {
        false
    }

    /// At most 1e200 in size.
    fn rank<V: Lanes>(job: &Self::Job<V>) -> V;

    /// Finite and not negative.
    fn want<V: Lanes>(job: &Self::Job<V>) -> V;

    /// If the rule is `RANDOM`, a positive amount below what the job wants, or 0 for none. When the
    /// budget that is left lies between the two, a coin decides which of it and this the job gets.
    #[inline(always)]
    fn fallback<V: Lanes>(job: &Self::Job<V>) -> V {
        Self::want(job).splat(0.0)
    }

    /// Whether a job wants more under more load. If not, only a load of 0 makes a difference.
    fn follows_load(&self) -> bool {
        true
    }

    /// Whether budget that no job wants is shared in proportion. If so, each job must want at
    /// least [`super::fill::LEAST_SPREAD`].
    fn spreads(&self) -> bool {
        false
    }

    #[inline(always)]
    fn manner(&self) -> Manner {
        Manner { spreads: self.spreads(), follows_load: self.follows_load() }
    }

    /// Takes an outcome in, and returns a number for `refine`. Together they must change nothing
    /// in lanes where the amount is 0.
    fn learn<V: Lanes>(&self, job: &mut Self::Job<V>, outcome: Outcome<V>, step: Self::Step) -> V;

    /// The rest of learning, in up to three passes, each given what the last returned. The engine
    /// has a different job in each pass at any time, and the CPU overlaps them only if a pass is
    /// short: give each about one division, logarithm or square root.
    ///
    /// `per_margin` is 1 over the rank that would have put this job where the budget ran out. It
    /// is next to 0 if some was left.
    #[inline(always)]
    fn refine<V: Lanes, const PASS: usize>(
        &self,
        _job: &mut Self::Job<V>,
        _amount: V,
        _per_margin: V,
        carry: V,
    ) -> V {
        carry
    }

    /// `learn` from one trial, whose successes are in `carry`, if `PASS` is 0; else `refine`.
    #[inline(always)]
    fn pass<V: Lanes, const PASS: usize>(
        &self,
        job: &mut Self::Job<V>,
        amount: V,
        per_margin: V,
        carry: &mut V,
        step: Self::Step,
    ) {
        if const { PASS == 0 } {
            let outcome = Outcome { amount, successes: *carry, trials: amount.splat(1.0) };
            *carry = self.learn(job, outcome, step);
        } else {
            *carry = self.refine::<V, PASS>(job, amount, per_margin, *carry);
        }
    }

    /// `learn` and all passes of `refine`.
    #[inline(always)]
    fn learn_at_once<V: Lanes>(
        &self,
        job: &mut Self::Job<V>,
        outcome: Outcome<V>,
        per_margin: V,
        step: Self::Step,
    ) {
        let carry = self.learn(job, outcome, step);
        let carry = self.refine::<V, 1>(job, outcome.amount, per_margin, carry);
        let carry = self.refine::<V, 2>(job, outcome.amount, per_margin, carry);
        self.refine::<V, 3>(job, outcome.amount, per_margin, carry);
    }

    /// What to learn from a live outcome, whose amount may never have been proposed. The rule may
    /// take note here of what it leaves out.
    #[inline(always)]
    fn admit<V: Lanes>(&self, _job: &mut Self::Job<V>, outcome: Outcome<V>) -> Outcome<V> {
        outcome
    }

    /// Keeps a job that is still probing from holding on to more than its share. Called when
    /// nothing was heard of its last amount, and when a job is added or the budget changes.
    fn limit_probe(&self, _job: &mut Self::Job<f64>, _jobs: usize) {}

    /// The lower and upper bound on the cut-off. They cross if outcomes contradict the model.
    fn bounds(&self, job: &Self::Job<f64>, step: Self::Step) -> (f64, f64);

    /// Multiplies every remembered amount by `factor`.
    fn rescale(&self, job: &mut Self::Job<f64>, factor: f64);

    /// Completes a job whose saved fields, all finite, were read from a file, if the rule can go
    /// on from them.
    fn restored(&self, job: Self::Job<f64>) -> Option<Self::Job<f64>>;
}
