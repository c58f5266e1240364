//! Sets the price of a shortage so that the unserved share of the demand keeps to a target.
//!
//! Where hosts cost the same at the margin, what goes unserved is about inversely proportional to that price. The factor
//! is learnt from the recent past, and the price is the one that would spend what the target has left over some hours.

use restow_sim::Service;

/// It aims a little lower, since the run may end right after a burst.
const AIM: f64 = 0.92;

/// How far back it learns, and how far ahead it spreads a saving or a debt.
const MEMORY_S: f64 = 7200.0;

/// It may plan to lose from this little to this much of the target.
const PACE: std::ops::RangeInclusive<f64> = 0.1..=1.5;

/// How far the price may get from the one that it starts with. Some losses no headroom can mend.
const RANGE: f64 = 1000.0;

pub(super) struct ServiceTarget {
    max_unserved: f64,
    first_price: f64,
    price: f64,
    seen: Service,
    seen_s: f64,
    /// Fading sums of the demand, and of what went unserved times the price then.
    demand_mhz_s: f64,
    priced_loss: f64,
}

impl ServiceTarget {
    pub fn new(max_unserved: f64, price: f64) -> Self {
        let seen = Service::default();
        Self { max_unserved, first_price: price, price, seen, seen_s: 0.0, demand_mhz_s: 0.0, priced_loss: 0.0 }
    }

    pub fn next_price(&mut self, now_s: f64, service: Service) -> f64 {
        let demand_mhz_s = service.demand_mhz_s - self.seen.demand_mhz_s;
        if demand_mhz_s <= 0.0 {
            return self.price;
        }
        let lost_mhz_s = (demand_mhz_s - (service.served_mhz_s - self.seen.served_mhz_s)).max(0.0);
        let elapsed_s = now_s - self.seen_s;
        let aim = AIM * self.max_unserved;
        if self.demand_mhz_s == 0.0 {
            // As if the first price had met the target for a while.
            self.demand_mhz_s = demand_mhz_s * 0.25 * MEMORY_S / elapsed_s;
            self.priced_loss = self.demand_mhz_s * aim * self.price;
        }
        let kept = libm::exp(-elapsed_s / MEMORY_S);
        self.demand_mhz_s = kept * self.demand_mhz_s + demand_mhz_s;
        self.priced_loss = kept * self.priced_loss + lost_mhz_s * self.price;
        self.seen = service;
        self.seen_s = now_s;

        let saved_mhz_s = aim * service.demand_mhz_s - (service.demand_mhz_s - service.served_mhz_s);
        let coming_mhz_s = demand_mhz_s * MEMORY_S.max(elapsed_s) / elapsed_s;
        let pace = (1.0 + saved_mhz_s / (aim * coming_mhz_s)).clamp(*PACE.start(), *PACE.end());
        let wanted = self.priced_loss / self.demand_mhz_s / (aim * pace);
        // It falls slowly, because what a lower price costs shows only once hosts have been emptied.
        let lowest = (self.price * kept.powi(3)).max(self.first_price / RANGE);
        self.price = wanted.max(lowest).min(self.first_price * RANGE);
        self.price
    }
}
