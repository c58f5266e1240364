//! The linear relaxation of a repair, which gives a lower bound and a start for the search.
//!
//! Each overloaded bin chooses among its covers, and the items of those covers choose targets. Any
//! item may also be evicted to make room, on an overloaded bin too, so no swap is ruled out.

use std::collections::BTreeMap;

use good_lp::{Constraint, Expression, ProblemVariables, Solution, SolverModel, Variable, microlp, variable};

use super::MAX_RESOURCES;
use super::cover::{Cover, covers};
use super::search::Searcher;
use super::state::{Job, State};

const COVERS_PER_BIN: usize = 8;
const WORK_PER_COLUMN: u64 = 400;

/// What the relaxation suggests for one job.
pub(super) struct Advice {
    /// Items with their targets.
    pub moves: Vec<(usize, usize)>,
    /// The least share that the relaxation gives to any of these choices.
    pub certainty: f64,
}

pub(super) struct Relaxed {
    /// A lower bound on the cost of the jobs, if only the given bins can take items.
    pub cost: f64,
    pub advice: Vec<Advice>,
}

struct Model<'s, 'p> {
    state: &'s State<'p>,
    bins: &'s [usize],
    columns: ProblemVariables,
    rows: Vec<Constraint>,
    /// By item: how much of it leaves its home.
    leaves: BTreeMap<usize, Variable>,
    /// By item: how much of it goes to each target.
    goes: BTreeMap<usize, Vec<(usize, Variable)>>,
}

/// `bins` must include those of the jobs. None if there is no solution, or the solver fails.
pub(super) fn relax(searcher: &mut Searcher<'_, '_>, jobs: &[Job], bins: &[usize]) -> Option<Relaxed> {
    let state = &searcher.state;
    let mut model = Model {
        state,
        bins,
        columns: ProblemVariables::new(),
        rows: Vec::new(),
        leaves: BTreeMap::new(),
        goes: BTreeMap::new(),
    };
    for item in bins.iter().flat_map(|&bin| state.evictable(bin)) {
        model.leaves.insert(item, model.columns.add(variable().clamp(0, 1)));
    }
    let choices: Vec<_> = jobs.iter().map(|&job| model.add_job(job)).collect();
    model.add_capacities();

    let Model { columns, rows, leaves, goes, .. } = model;
    let typical_cost = state.problem.typical_cost;
    let work = columns.len() as u64 * WORK_PER_COLUMN;
    let mut objective: Expression =
        leaves.iter().map(|(&item, &leaves)| state.problem.cost_of(item) / typical_cost * leaves).sum();
    for (&item, targets) in goes.iter().filter(|&(&item, _)| state.problem.items[item].sleeps_in.is_some()) {
        for &(bin, share) in targets {
            objective.add_mul(state.problem.cost_in(item, Some(bin)) / typical_cost, share);
        }
    }
    searcher.spend(work);
    let solution = columns.minimise(&objective).using(microlp).with_all(rows).solve().ok()?;

    let likeliest = |a: &Variable, b: &Variable| solution.value(*a).total_cmp(&solution.value(*b));
    let advice = choices.iter().filter_map(|covers| {
        let (cover, chosen) = covers.iter().max_by(|a, b| likeliest(&a.1, &b.1))?;
        let mut advice = Advice { moves: Vec::new(), certainty: solution.value(*chosen) };
        for &item in &cover.items {
            let &(bin, share) = goes[&item].iter().max_by(|a, b| likeliest(&a.1, &b.1))?;
            advice.moves.push((item, bin));
            advice.certainty = advice.certainty.min(solution.value(share));
        }
        Some(advice)
    });
    Some(Relaxed { cost: solution.eval(&objective) * typical_cost, advice: advice.collect() })
}

impl Model<'_, '_> {
    /// Returns the ways to do the job, each with its share.
    fn add_job(&mut self, job: Job) -> Vec<(Cover, Variable)> {
        match job {
            Job::Relieve(bin) => self.add_covers(bin),
            // Leaving these out only lowers the bound.
            Job::Evict(_) | Job::Mend(_) => Vec::new(),
            Job::Place(item) => {
                let whole = self.columns.add(variable().clamp(1, 1));
                self.add_targets(item, whole);
                vec![(Cover { items: [item].into_iter().collect(), cost: 0.0, size: 0.0 }, whole)]
            }
        }
    }

    fn add_covers(&mut self, bin: usize) -> Vec<(Cover, Variable)> {
        let problem = self.state.problem;
        let found = covers(self.state, bin, f64::INFINITY, COVERS_PER_BIN);
        let choices: Vec<_> =
            found.best.into_iter().map(|cover| (cover, self.columns.add(variable().min(0)))).collect();
        let mut priced: Vec<(f64, Variable)> = choices.iter().map(|(cover, share)| (cover.cost, *share)).collect();
        if found.floor_of_rest.is_finite() {
            // One column stands for all the covers that are not listed, to keep the bound valid.
            priced.push((found.floor_of_rest, self.columns.add(variable().min(0))));
        }
        self.rows.push(priced.iter().map(|&(_, share)| share).sum::<Expression>().eq(1));

        let mut paid = Expression::default();
        for item in self.state.evictable(bin) {
            let leaves = self.leaves[&item];
            paid.add_mul(problem.cost_of(item) / problem.typical_cost, leaves);
            let mut in_covers = choices.iter().filter(|(cover, _)| cover.items.contains(&item)).peekable();
            if in_covers.peek().is_some() {
                self.rows.push(in_covers.map(|&(_, share)| share).sum::<Expression>().leq(leaves));
                self.add_targets(item, leaves);
            }
        }
        self.rows.push(
            paid.geq(priced.iter().map(|&(cost, share)| cost / problem.typical_cost * share).sum::<Expression>()),
        );
        choices
    }

    fn add_targets(&mut self, item: usize, leaves: Variable) {
        let allowed = self.bins.iter().filter(|&&bin| self.state.allows(item, bin));
        let targets: Vec<_> = allowed.map(|&bin| (bin, self.columns.add(variable().min(0)))).collect();
        self.rows.push(targets.iter().map(|&(_, share)| share).sum::<Expression>().eq(leaves));
        self.goes.insert(item, targets);
    }

    fn add_capacities(&mut self) {
        let problem = self.state.problem;
        for resource in (0..MAX_RESOURCES).filter(|&resource| problem.scarcity.0[resource] > 0.0) {
            let scale = problem.scarcity.0[resource];
            let need = |item: usize| problem.items[item].need.0[resource] * scale;
            let mut growth: BTreeMap<usize, Expression> = BTreeMap::new();
            for (&item, targets) in &self.goes {
                for &(bin, share) in targets.iter() {
                    growth.entry(bin).or_default().add_mul(need(item), share);
                }
            }
            for (bin, mut growth) in growth {
                for item in self.state.evictable(bin) {
                    growth.add_mul(-need(item), self.leaves[&item]);
                }
                self.rows.push(growth.leq(self.state.free[bin].0[resource] * scale));
            }
        }
    }
}
