//! Energy, overload, migrations and unserved CPU against each other.

use super::canvas::{Axis, axes, mark, padded, pixel, sheet};
use super::{Chart, Subject, Who};
use crate::error::Result;
use crate::metrics::{ENERGY, MIGRATIONS, OVERLOAD, UNSERVED};
use crate::rows::Standing;

pub(super) fn charts(subject: &Subject<'_>) -> Result<Vec<Chart>> {
    let standing_of = |who: Who<'_>| subject.found.pareto.iter().find(|standing| standing.policy == who.1);
    let (legend, standings): (Vec<Who<'_>>, Vec<&Standing<'_>>) =
        subject.policies().filter_map(|(who, _)| Some((who, standing_of(who)?))).unzip();
    if standings.len() < 2 {
        return Ok(Vec::new());
    }
    let value = |standing: &Standing<'_>, metric: usize| {
        let unserved = UNSERVED.scale() * standing.unserved_cpu.unwrap_or(0.0);
        [standing.energy_kwh, standing.violation_host_s, standing.migrations, unserved][metric]
    };
    let titles = [ENERGY, OVERLOAD, MIGRATIONS, UNSERVED].map(|metric| metric.title());
    let svg = sheet(&legend, (3, 3), 300, |panel, area| {
        let (x, y) = [(0, 1), (0, 2), (2, 3)][panel];
        let axis = |metric: usize| Axis {
            ticks: 4,
            ..Axis::new(padded(standings.iter().map(|it| value(it, metric))), &titles[metric])
        };
        let plot = axes(area, "", 72, axis(x), axis(y))?;
        legend.iter().zip(&standings).try_for_each(|(who, standing)| {
            mark(area, pixel(area, &plot, (value(standing, x), value(standing, y))), who.0, standing.on_front)
        })
    })?;
    let caption = "Means; lower left is better. A filled marker is on the front. A hollow one has another policy that is \
                   materially better in energy, service, overload or migrations, and materially worse in none.";
    Ok(vec![Chart::new("pareto", "Pareto front", caption, svg)])
}
