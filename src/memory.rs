//! One memory budget for all requests in flight.
//!
//! A request reserves memory before it loads or builds anything large, and keeps it until its reply
//! has been sent. It never waits for memory while it holds a database connection: the attempt fails
//! with a retryable error, and the next one waits first.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit};

use crate::error::{Code, Error, Result};
use crate::model::limits::{Limits, exceeded};

/// Every request may use this much without asking.
const FREE: usize = 64 << 10;
/// Requests up to this size have a share of their own, so that large ones cannot crowd them out.
const LARGEST_SMALL: usize = 1 << 20;
/// The bytes that one permit of a semaphore stands for.
const UNIT: usize = 4 << 10;

/// `limits.memory_bytes`, in two shares.
#[derive(Debug)]
pub struct Budget {
    small: Semaphore,
    large: Semaphore,
    total: usize,
    patience: Duration,
}

/// One request's part of the budget. Clones share it, and the last one gives it back.
///
/// The default one has no limit. It is for commands and background work, which do one thing at a
/// time.
#[derive(Debug, Clone, Default)]
pub struct Reservation(Option<(&'static Budget, Arc<Mutex<Usage>>)>);

#[derive(Debug, Default)]
struct Usage {
    used: usize,
    /// It covers `used`, and may cover more.
    permit: Option<SemaphorePermit<'static>>,
    /// What the last attempt needed and did not get.
    wanted: usize,
}

/// When dropped, it frees what has been added to the reservation since it was made.
pub struct MemoryScope {
    reservation: Reservation,
    used_before: usize,
}

impl Budget {
    pub fn new(limits: &Limits) -> Self {
        let total = limits.memory_bytes();
        Self {
            small: Semaphore::new(total / 8 / UNIT),
            large: Semaphore::new((total - total / 8) / UNIT),
            total,
            patience: Duration::from_millis(limits.query_timeout_ms),
        }
    }

    pub fn reservation(&'static self) -> Reservation {
        Reservation(Some((self, Arc::default())))
    }

    /// For a request that will need nothing more.
    pub fn reserve_now(&'static self, bytes: usize) -> Result<Reservation> {
        let reservation = if bytes <= FREE {
            Reservation::default()
        } else {
            self.reservation()
        };
        reservation.add(bytes).map(|()| reservation)
    }

    pub fn reserved_bytes(&self) -> usize {
        let units = self.total / 8 / UNIT + self.largest() / UNIT;
        (units - self.small.available_permits() - self.large.available_permits()) * UNIT
    }

    /// The most that one request can have.
    fn largest(&self) -> usize {
        (self.total - self.total / 8) / UNIT * UNIT
    }

    fn share(&self, bytes: usize) -> &Semaphore {
        if bytes <= LARGEST_SMALL.min(self.total / 16) {
            &self.small
        } else {
            &self.large
        }
    }
}

impl Usage {
    fn granted(&self) -> usize {
        self.permit
            .as_ref()
            .map_or(0, |permit| permit.num_permits() * UNIT)
            .max(FREE)
    }

    /// The share that has room for `bytes` in all, and how many more of its permits those take.
    fn shortfall(&self, budget: &'static Budget, bytes: usize) -> (&'static Semaphore, u32) {
        let share = budget.share(bytes);
        let own = self
            .permit
            .as_ref()
            .filter(|permit| std::ptr::eq(permit.semaphore(), share));
        let units = bytes
            .div_ceil(UNIT)
            .saturating_sub(own.map_or(0, SemaphorePermit::num_permits));
        (share, u32::try_from(units).unwrap_or(u32::MAX))
    }

    fn receive(&mut self, more: SemaphorePermit<'static>) {
        match &mut self.permit {
            Some(own) if std::ptr::eq(own.semaphore(), more.semaphore()) => own.merge(more),
            other => *other = Some(more),
        }
    }
}

fn lock(usage: &Mutex<Usage>) -> MutexGuard<'_, Usage> {
    usage.lock().unwrap_or_else(PoisonError::into_inner)
}

fn all_in_use() -> Error {
    Code::Unavailable.because("Other requests hold the server's memory (limits.memory_bytes).")
}

impl Reservation {
    /// Takes `bytes` more, without waiting.
    pub fn add(&self, bytes: usize) -> Result<()> {
        let Some((budget, usage)) = &self.0 else {
            return Ok(());
        };
        let mut usage = lock(usage);
        let needed = usage.used.saturating_add(bytes);
        if needed > usage.granted() {
            if needed > budget.largest() {
                let what = "The memory that this request needs, in bytes,";
                return Err(exceeded(
                    Code::LimitExceeded,
                    what,
                    "memory_bytes",
                    budget.total,
                ));
            }
            let (share, units) = usage.shortfall(budget, needed);
            let Ok(more) = share.try_acquire_many(units) else {
                usage.wanted = needed;
                return Err(Error {
                    retryable: true,
                    ..all_in_use()
                });
            };
            usage.receive(more);
        }
        usage.used = needed;
        Ok(())
    }

    /// Takes `bytes` more for a moment's work, after which the next `add` can use them.
    ///
    /// What has been added so far is for other moments too, so work that fits by itself is never
    /// refused. It takes all that one request can have.
    pub fn make_room_for(&self, bytes: usize) -> Result<()> {
        let scope = self.scope();
        let largest = self.0.as_ref().map_or(0, |(budget, _)| budget.largest());
        let left = largest.saturating_sub(scope.used_before);
        self.add(if bytes <= largest {
            bytes.min(left)
        } else {
            bytes
        })
    }

    /// Waits until `bytes` in all can be used.
    ///
    /// It first gives back what it has, since requests that each held a part while waiting for more
    /// would wait for each other. So a write's body is not counted during the wait. No new body is
    /// let in ahead of it, though.
    pub async fn wait_for(&self, bytes: usize) -> Result<()> {
        let Some((budget, usage)) = &self.0 else {
            return Ok(());
        };
        let bytes = bytes.min(budget.largest());
        let (share, units) = {
            let mut usage = lock(usage);
            if bytes <= usage.granted() {
                return Ok(());
            }
            usage.permit = None;
            usage.shortfall(budget, bytes)
        };
        let granted = tokio::time::timeout(budget.patience, share.acquire_many(units)).await;
        lock(usage).permit = Some(granted.ok().and_then(Result::ok).ok_or_else(all_in_use)?);
        Ok(())
    }

    /// Waits for what the last attempt lacked, and for more, since that attempt did not get to its
    /// end.
    pub async fn wait_to_retry(&self, attempts_so_far: usize) -> Result<()> {
        let wanted = self
            .0
            .as_ref()
            .map_or(0, |(_, usage)| std::mem::take(&mut lock(usage).wanted));
        self.wait_for(if attempts_so_far == 1 {
            wanted + wanted / 4
        } else {
            4 * wanted
        })
        .await
    }

    pub fn scope(&self) -> MemoryScope {
        MemoryScope {
            reservation: self.clone(),
            used_before: self.0.as_ref().map_or(0, |(_, usage)| lock(usage).used),
        }
    }

    /// Gives back all but `bytes`. Returns whether anything is still held.
    pub fn shrink_to(&self, bytes: usize) -> bool {
        let Some((_, usage)) = &self.0 else {
            return false;
        };
        let mut usage = lock(usage);
        usage.used = bytes;
        usage.permit.take_if(|_| bytes <= FREE);
        let Some(permit) = &mut usage.permit else {
            return false;
        };
        drop(permit.split(permit.num_permits().saturating_sub(bytes.div_ceil(UNIT))));
        true
    }
}

impl MemoryScope {
    /// Ends the scope without freeing anything.
    pub fn keep(mut self) {
        self.reservation = Reservation::default();
    }
}

impl Drop for MemoryScope {
    fn drop(&mut self) {
        if let Some((_, usage)) = &self.reservation.0 {
            lock(usage).used = self.used_before;
        }
    }
}
