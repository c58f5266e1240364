//! The whole problem as a mixed-integer program, for HiGHS. It knows the final placement only, so what
//! it finds must still be ordered.

use good_lp::{
    Constraint, Expression, ProblemVariables, ResolutionError, Solution as _, SolutionStatus, SolverModel, Variable,
    highs, variable,
};
use restow_sim::random::Stream;
use restow_sim::rules::Rule;

use super::state::State;
use super::{Effort, MAX_RESOURCES, Obstacle, Problem, Solution, repair};

/// Larger programs take longer to set up than a search is worth.
const MAX_COLUMNS: usize = 500_000;

/// The better of what [`repair`] and branch and bound within so many nodes find. If that ends, the
/// lower bound is the optimum.
pub fn repair_exactly(problem: &Problem, effort: Effort, max_nodes: u32, random: &mut Stream) -> Solution {
    let mut best = repair(problem, effort, random);
    let is_settled = best.obstacle.is_some() || best.is_complete() && best.plan.moved(problem) <= best.lower_bound;
    if is_settled || problem.items.len() * problem.bins.len() > MAX_COLUMNS {
        return best;
    }
    match Program::of(problem).solve(max_nodes) {
        Ok((moves, is_optimal)) => {
            let cost: f64 = moves.iter().map(|&(item, bin)| problem.cost_in(item, Some(bin))).sum();
            let bound = if is_optimal { cost } else { best.lower_bound };
            let found = Solution::of(problem, &moves, bound);
            if found.is_complete() && (!best.is_complete() || found.plan.moved(problem) < best.plan.moved(problem)) {
                best = found;
            }
            best.lower_bound = bound;
        }
        Err(ResolutionError::Infeasible) if !best.is_complete() => best.obstacle = Some(Obstacle::NoPlacement),
        Err(_) => {}
    }
    best
}

struct Program<'p> {
    problem: &'p Problem,
    columns: ProblemVariables,
    rows: Vec<Constraint>,
    /// By item and bin: whether it ends there, where it can.
    ends: Vec<Vec<Option<Variable>>>,
}

impl<'p> Program<'p> {
    fn of(problem: &'p Problem) -> Self {
        let start = State::new(problem);
        let mut columns = ProblemVariables::new();
        let can_end = |index: usize, bin: usize| match (&problem.items[index], problem.items[index].home) {
            (_, Some(home)) if home == bin => start.permits(index, bin),
            (item, home) => (item.is_movable || home.is_none()) && start.allows(index, bin),
        };
        let mut of_item = |item: usize| {
            (0..problem.bins.len()).map(|bin| can_end(item, bin).then(|| columns.add(variable().binary()))).collect()
        };
        let ends = (0..problem.items.len()).map(&mut of_item).collect();
        let mut program = Self { problem, columns, rows: Vec::new(), ends };

        let (items, bins): (Vec<usize>, Vec<usize>) =
            ((0..problem.items.len()).collect(), (0..problem.bins.len()).collect());
        for &item in &items {
            program.rows.push(program.sum(&[item], &bins, |_| 1.0).eq(1));
        }
        for (bin, resource) in bins.iter().flat_map(|&bin| (0..MAX_RESOURCES).map(move |resource| (bin, resource))) {
            let used = program.sum(&items, &[bin], |item| problem.items[item].need.0[resource]);
            program.rows.push(used.leq(problem.bins[bin].capacity.0[resource]));
        }
        for constraint in problem.rules.list.iter() {
            program.add_rule(&constraint.rule, &items, &bins);
        }
        program
    }

    fn sum(&self, items: &[usize], bins: &[usize], weight: impl Fn(usize) -> f64) -> Expression {
        let terms =
            items.iter().flat_map(|&item| bins.iter().filter_map(move |&bin| Some((item, self.ends[item][bin]?))));
        terms.filter(|&(item, _)| weight(item) != 0.0).map(|(item, ends)| weight(item) * ends).sum()
    }

    /// A variable that is 1 if any of some items ends in any of some bins.
    fn any(&mut self, items: &[usize], bins: &[usize]) -> Variable {
        let any = self.columns.add(variable().binary());
        for &item in items {
            self.rows.push(self.sum(&[item], bins, |_| 1.0).leq(any));
        }
        any
    }

    fn at_most_one(&mut self, choices: impl IntoIterator<Item = Variable>) {
        self.rows.push(choices.into_iter().sum::<Expression>().leq(1));
    }

    fn apart(&mut self, groups: &[Vec<usize>], bins: &[usize]) {
        for &bin in bins {
            let present: Vec<_> = groups.iter().map(|group| self.any(group, &[bin])).collect();
            self.at_most_one(present);
        }
    }

    fn within_own_group(&mut self, item_groups: &[Vec<usize>], bin_groups: &[Vec<usize>]) {
        let uses: Vec<Vec<Variable>> =
            item_groups.iter().map(|items| bin_groups.iter().map(|bins| self.any(items, bins)).collect()).collect();
        for of_items in uses.iter() {
            self.at_most_one(of_items.iter().copied());
        }
        for group in 0..bin_groups.len() {
            self.at_most_one(uses.iter().map(|of_items| of_items[group]));
        }
    }

    fn add_rule(&mut self, rule: &Rule, items: &[usize], bins: &[usize]) {
        let problem = self.problem;
        match rule {
            Rule::Spread { vms } => {
                let rows: Vec<_> = bins.iter().map(|&bin| self.sum(vms, &[bin], |_| 1.0).leq(1)).collect();
                self.rows.extend(rows);
            }
            Rule::Split { vm_groups } => self.apart(vm_groups, bins),
            Rule::Lonely { vms } => {
                self.apart(&[vms.clone(), items.iter().copied().filter(|item| !vms.contains(item)).collect()], bins)
            }
            Rule::Gather { .. } => {
                self.within_own_group(rule.vm_groups(), &bins.iter().map(|&bin| vec![bin]).collect::<Vec<_>>())
            }
            Rule::Among { host_groups, .. } | Rule::SplitAmong { host_groups, .. } => {
                self.within_own_group(rule.vm_groups(), host_groups)
            }
            Rule::ResourceCapacity { hosts, resource, amount } => {
                let has = |item: usize| problem.items[item].allocation.unwrap_or(problem.items[item].need).0[*resource];
                self.rows.push(self.sum(items, hosts, has).leq(*amount));
            }
            Rule::RunningCapacity { hosts, count } => {
                self.rows.push(self.sum(items, hosts, |_| 1.0).leq(*count as f64))
            }
            Rule::MaxOnline { hosts, count } => {
                let (forced, free): (Vec<usize>, Vec<usize>) = hosts.iter().partition(|&&bin| problem.must_end_on(bin));
                let online: Expression = free.iter().map(|&bin| self.any(items, &[bin])).sum();
                self.rows.push(online.leq(*count as f64 - forced.len() as f64));
            }
            _ => {}
        }
    }

    /// The moves, and whether they are proven to be the cheapest.
    fn solve(self, max_nodes: u32) -> Result<(Vec<(usize, usize)>, bool), ResolutionError> {
        let Self { problem, columns, rows, ends } = self;
        let choices = ends.iter().enumerate().flat_map(|(item, bins)| {
            bins.iter().enumerate().filter_map(move |(bin, ends)| Some((item, bin, (*ends)?)))
        });
        let moves = choices.filter(|&(item, bin, _)| problem.items[item].home != Some(bin));
        let cost: Expression = moves.clone().map(|(item, bin, ends)| problem.cost_in(item, Some(bin)) * ends).sum();
        let model = columns.minimise(cost).using(highs).set_threads(1).set_option("mip_rel_gap", 0.0);
        let solution =
            model.set_option("mip_max_nodes", i32::try_from(max_nodes).unwrap_or(i32::MAX)).with_all(rows).solve()?;
        let chosen = moves.filter(|&(.., ends)| solution.value(ends) > 0.5).map(|(item, bin, _)| (item, bin));
        Ok((chosen.collect(), !matches!(solution.status(), SolutionStatus::TimeLimit)))
    }
}
