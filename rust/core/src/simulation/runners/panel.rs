//! The loop that plays a panel against the jobs.

use std::ops::Range;
use std::sync::Arc;

use super::panel_world::PanelWorld;
use super::{Run, Runner, streams};
use crate::engine::{Panel, Rule, RulePanel, Shape};
use crate::lanes::{Lanes, MAX_WIDTH};
use crate::policies::thompson::ThompsonPanel;
use crate::random::{Purpose, Stream};
use crate::recorded::{BadRequest, Code, RecordedPanel};
use crate::simulation::Simulation;

/// A policy that can be played in a [`Panel`].
pub trait PanelPolicy: Sync + 'static {
    type Panel<V: Lanes>: Panel<V>;

    /// Whether panels of four vectors gain enough to be worth compiling.
    const WIDENS: bool;

    /// `prices` are a [`Shape::column`], and `streams` are the policy's own in each lane.
    fn panel<V: Lanes>(
        &self,
        shape: Shape,
        prices: Vec<V>,
        streams: [Stream; MAX_WIDTH],
    ) -> Self::Panel<V>;
}

impl<R: Rule> PanelPolicy for R {
    type Panel<V: Lanes> = RulePanel<R, V>;

    const WIDENS: bool = !R::CONSTANT;

    fn panel<V: Lanes>(
        &self,
        shape: Shape,
        prices: Vec<V>,
        coins: [Stream; MAX_WIDTH],
    ) -> RulePanel<R, V> {
        RulePanel::new(self, shape, prices, coins)
    }
}

impl PanelPolicy for Arc<Code> {
    type Panel<V: Lanes> = RecordedPanel<V>;

    const WIDENS: bool = true;

    fn panel<V: Lanes>(
        &self,
        shape: Shape,
        prices: Vec<V>,
        coins: [Stream; MAX_WIDTH],
    ) -> RecordedPanel<V> {
        RecordedPanel::new(self, shape, prices, coins)
    }
}

/// Stands for `thompson`, which has no settings.
pub struct Sampling;

impl PanelPolicy for Sampling {
    type Panel<V: Lanes> = ThompsonPanel<V>;

    const WIDENS: bool = false;

    fn panel<V: Lanes>(
        &self,
        shape: Shape,
        prices: Vec<V>,
        streams: [Stream; MAX_WIDTH],
    ) -> ThompsonPanel<V> {
        ThompsonPanel::new(shape, prices, streams)
    }
}

pub struct PanelRunner<'a, P: PanelPolicy, V: Lanes> {
    panel: P::Panel<V>,
    world: PanelWorld<'a, V>,
}

impl<'a, P: PanelPolicy, V: Lanes> PanelRunner<'a, P, V> {
    pub fn new(policy: &P, zero: V, runs: &[Run<'a>], simulation: &Simulation) -> Self {
        let world = PanelWorld::new(zero, runs, simulation);
        let panel = policy.panel(world.shape, world.prices(), streams(runs, Purpose::Policy));
        Self { panel, world }
    }
}

impl<P: PanelPolicy, V: Lanes> Runner for PanelRunner<'_, P, V> {
    fn play(&mut self, steps: Range<u64>) {
        let Self { panel, world } = self;
        world.regret.enter(
            #[inline(always)]
            || {
                for step in steps {
                    panel.allocate(step, world.start(step));
                    world.play(step, panel.requests());
                    let (outcomes, complete) = world.arrivals(step);
                    panel.learn(outcomes, complete);
                }
            },
        );
    }

    fn bad_request(&self) -> Option<BadRequest> {
        self.panel.bad_request()
    }

    fn regret(&self) -> [f64; MAX_WIDTH] {
        self.world.regret.to_array()
    }

    fn finish(&self, amounts: &mut [f64], lower: &mut [f64], upper: &mut [f64]) {
        let shape = self.world.shape;
        for cell in 0..amounts.len() {
            let (run, job) = (cell / shape.jobs, cell % shape.jobs);
            let (vector, lane) = shape.place::<V>(run, job);
            amounts[cell] = self.panel.requests()[vector].amount.lane(lane);
            let reference = self.world.loads.as_ref().and_then(|loads| loads.reference(run, job));
            let (bounds, reference) = (self.panel.bounds(run, job), reference.unwrap_or(1.0));
            (lower[cell], upper[cell]) = (bounds.0 / reference, bounds.1 / reference);
        }
    }
}
