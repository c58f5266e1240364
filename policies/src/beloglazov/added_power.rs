//! The power that a VM adds to a host, as a function of that host's load.

use crate::models::Model;

/// Watts as a function of a host's load.
#[derive(Clone, Copy)]
struct Line {
    at_zero_w: f64,
    w_per_mhz: f64,
}

impl Line {
    fn flat(watts: f64) -> Self {
        Self { at_zero_w: watts, w_per_mhz: 0.0 }
    }

    #[inline]
    fn at(self, cpu_mhz: f64) -> f64 {
        self.at_zero_w + self.w_per_mhz * cpu_mhz
    }

    /// What `need_mhz` adds to a load that is on this line, and ends up on the other.
    fn rise_to(self, other: Self, need_mhz: f64) -> Self {
        Self { at_zero_w: other.at(need_mhz) - self.at_zero_w, w_per_mhz: other.w_per_mhz - self.w_per_mhz }
    }
}

/// A power curve, as a line for each stretch between two of its points.
pub(super) struct Stretches {
    /// The last is for what lies beyond its end.
    lines: Vec<Line>,
    width_mhz: f64,
}

impl Stretches {
    pub fn new(model: &Model) -> Self {
        let points_w = model.power.points_w();
        let width_mhz = model.physical_mhz / (points_w.len() - 1) as f64;
        let mut lines = Vec::with_capacity(points_w.len());
        for (stretch, &start_w) in points_w.iter().enumerate() {
            let rise_w = points_w.get(stretch + 1).map_or(0.0, |end_w| end_w - start_w);
            lines.push(Line { at_zero_w: start_w - rise_w * stretch as f64, w_per_mhz: rise_w / width_mhz });
        }
        Self { lines, width_mhz }
    }

    fn line(&self, stretch: usize) -> Line {
        self.lines[stretch.min(self.lines.len() - 1)]
    }

    pub fn count(&self) -> usize {
        self.lines.len()
    }

    pub fn stretch_of(&self, cpu_mhz: f64) -> usize {
        ((cpu_mhz / self.width_mhz) as usize).min(self.lines.len() - 1)
    }
}

/// What a VM adds to the hosts of one group, by their load.
pub(super) struct AddedPower {
    /// The load from which the VM takes a host past another bend of the curve.
    bend_mhz: f64,
    below_bend: Line,
    above_bend: Line,
}

impl AddedPower {
    pub fn flat(watts: f64) -> Self {
        Self { bend_mhz: f64::INFINITY, below_bend: Line::flat(watts), above_bend: Line::flat(watts) }
    }

    /// The VM needs `whole_stretches` of the curve and part of another.
    pub fn on_stretch(curve: &Stretches, stretch: usize, need_mhz: f64, whole_stretches: usize) -> Self {
        let own = curve.line(stretch);
        let reached = stretch + whole_stretches;
        Self {
            bend_mhz: (reached + 1) as f64 * curve.width_mhz - need_mhz,
            below_bend: own.rise_to(curve.line(reached), need_mhz),
            above_bend: own.rise_to(curve.line(reached + 1), need_mhz),
        }
    }

    #[inline]
    fn at(&self, cpu_mhz: f64) -> f64 {
        if cpu_mhz < self.bend_mhz { self.below_bend.at(cpu_mhz) } else { self.above_bend.at(cpu_mhz) }
    }

    #[inline]
    pub fn least_between(&self, least_mhz: f64, most_mhz: f64) -> f64 {
        let lower = |a: f64, b: f64| if a < b { a } else { b };
        let at_ends_w = lower(self.at(least_mhz), self.at(most_mhz));
        let has_bend = least_mhz < self.bend_mhz && self.bend_mhz < most_mhz;
        if has_bend { lower(at_ends_w, self.at(self.bend_mhz)) } else { at_ends_w }
    }
}
