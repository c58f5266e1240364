//! Amounts in a fixed order, most of which repeat.

/// So many equal amounts, after all that came before.
#[derive(Clone)]
struct Rung {
    amount: f64,
    count: usize,
    count_before: usize,
    sum_before: f64,
}

#[derive(Clone)]
pub(super) struct Ladder(Vec<Rung>);

impl Ladder {
    /// From amounts, each with its count, in the order of `key`.
    pub fn new(amounts: impl Iterator<Item = (f64, usize)>, key: fn(f64) -> f64) -> Self {
        let mut amounts: Vec<_> = amounts.collect();
        amounts.sort_by(|a, b| key(a.0).total_cmp(&key(b.0)));
        let mut count_before = 0;
        let mut sum_before = 0.0;
        let rungs = amounts.into_iter().map(|(amount, count)| {
            let rung = Rung { amount, count, count_before, sum_before };
            count_before += count;
            sum_before += amount * count as f64;
            rung
        });
        Self(rungs.collect())
    }

    fn last_where(&self, holds: impl Fn(&Rung) -> bool) -> Option<&Rung> {
        self.0[..self.0.partition_point(holds)].last()
    }

    pub fn sum_of_first(&self, count: usize) -> f64 {
        let rung = self.last_where(|rung| rung.count_before < count);
        rung.map_or(0.0, |rung| rung.sum_before + rung.amount * (count - rung.count_before).min(rung.count) as f64)
    }

    /// How many of positive amounts it takes to reach `sum`, or all if they do not.
    #[inline]
    pub fn count_to_reach(&self, sum: f64) -> usize {
        // Running sums carry rounding errors, which must not cost a whole host.
        let needed = |rung: &Rung| ((sum - rung.sum_before) / rung.amount + (1.0 - 1e-6)) as usize;
        self.last_where(|rung| rung.sum_before < sum).map_or(0, |rung| rung.count_before + needed(rung).min(rung.count))
    }

    /// How many come before the first that is not below 0.
    pub fn count_negative(&self) -> usize {
        self.last_where(|rung| rung.amount < 0.0).map_or(0, |rung| rung.count_before + rung.count)
    }
}
