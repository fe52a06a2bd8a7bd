//! The end of a job's reuse: what it must still tell of the views, and what was saved.

use std::collections::BTreeSet;

use bytesize::ByteSize;
use lamino_compute_worker::Alone;
use lamino_compute_worker::archive::Kind;
use lamino_scan::{LineIntegrals, Repairs};
use ndarray::Array3;

use crate::error::Result;
use crate::job::Job;
use crate::record::{ReuseStatistics, Reused};

/// Its word in the statistics, and its name in a sentence.
fn names(kind: Kind) -> [&'static str; 2] {
    match kind {
        Kind::Motion => ["motion", "the motion and roll"],
        Kind::Alignment => ["alignment", "the alignment"],
        Kind::Stripes => ["stripes", "the stripes"],
        Kind::Check => ["check", "the check of the geometry"],
        Kind::Widening => ["widening", "the widened views"],
        Kind::Survey => ["survey", "the survey"],
        Kind::Overview => ["overview", "the overview"],
        Kind::Trial => ["trial", "the trial of the weights"],
        Kind::BackProjection => ["back-projection", "the back-projection"],
        Kind::Kernels => ["kernels", "the kernels"],
        Kind::Start => ["start", "a similar run's state as the start"],
        Kind::Solution => ["solution", "the solution"],
        Kind::Repairs => ["repairs", "the count of repairs"],
    }
}

fn listed(kinds: impl Iterator<Item = Kind>) -> String {
    let names: Vec<_> = kinds.map(|kind| names(kind)[1]).collect();
    match &names[..] {
        [first @ .., last] if !first.is_empty() => format!("{} and {last}", first.join(", ")),
        _ => names.concat(),
    }
}

impl Job {
    /// Warns of the pixels and views that had to be repaired, even if this run did not read them. Every rank must ask.
    pub(crate) fn warn_of_repairs(&self, scan: &mut LineIntegrals) -> Result<()> {
        let is_masked = scan.is_masked();
        let warnings = if self.memo.archive.is_on() {
            let of_ranks = self.cluster.gather(scan.repairs())?;
            self.decide(|| Ok(self.all_repairs(scan, of_ranks)?.warnings(is_masked)))?
        } else {
            self.cluster.gather_notes(scan.repairs().warnings(is_masked))?
        };
        for warning in warnings {
            self.warn(warning);
        }
        Ok(())
    }

    fn all_repairs(&self, scan: &mut LineIntegrals, of_ranks: Vec<Repairs>) -> Result<Repairs> {
        let mut repairs = scan.repairs().clone();
        for other in of_ranks {
            repairs.merge(other);
        }
        let archive = self.archive_of(scan);
        let slot = archive.slot(Kind::Repairs, &(), &Alone);
        if let Some(slot) = &slot
            && let Some(recalled) = slot.recall(|_, _| Ok(true))?
        {
            return Ok(recalled.summary);
        }
        let [_, rows, columns] = scan.selection().dim();
        let mut pixels = Array3::zeros((1, rows, columns));
        for view in repairs.unread() {
            scan.read(view..view + 1, pixels.view_mut())?;
        }
        repairs.merge(scan.repairs().clone());
        if let Some(slot) = slot {
            slot.store(Default::default(), 0, &repairs, |_| Ok(()))?;
        }
        Ok(repairs)
    }

    /// The scans from whose states any rank's solver started. Every rank must ask.
    pub(crate) fn scans_of_starts(&self) -> Result<Vec<String>> {
        let own = self.memo.archive.ledger().started_from.clone();
        let all: BTreeSet<_> = self.cluster.gather(&own)?.into_iter().flatten().collect();
        Ok(all.into_iter().collect())
    }

    /// Says what this rank reused. `None` if the job keeps no results.
    pub(crate) fn finish_reuse(&self) -> Option<ReuseStatistics> {
        let mut ledger = self.memo.archive.is_on().then(|| self.memo.archive.finish())?;
        ledger.seconds_saved.remove(&Kind::Repairs);
        let seconds_saved = ledger.seconds_saved.values().fold(0.0, |sum, seconds| sum + seconds);
        let seconds_storing = ledger.storing.as_secs_f64();
        if !ledger.seconds_saved.is_empty() {
            let reused = listed(ledger.seconds_saved.keys().copied());
            self.note(format!("reused {reused}, which saved {:.1} s", f64::max(seconds_saved, 0.0)));
        }
        if ledger.bytes_stored > 0 && self.settings.memoization.keeps_results() {
            self.note(format!(
                "stored {} for later runs in {seconds_storing:.1} s",
                ByteSize(ledger.bytes_stored)
            ));
        }
        if !ledger.too_large.is_empty() {
            let remedy = match self.settings.memoization.names_nodes() {
                true => "raise the memory node's --capacity",
                false => "raise --memo-dir-limit, or free its disk",
            };
            self.note(format!(
                "there was no room to keep {}; {remedy}",
                listed(ledger.too_large.into_iter())
            ));
        }
        if ledger.is_too_slow {
            self.warn(
                "moving stored results was slower than computing them, so this run stopped storing them",
            );
        }
        let reused = |(&kind, &seconds_saved)| Reused { step: names(kind)[0].into(), seconds_saved };
        Some(ReuseStatistics {
            reused: ledger.seconds_saved.iter().map(reused).collect(),
            seconds_saved,
            seconds_storing,
            bytes_fetched: ledger.bytes_fetched,
            bytes_stored: ledger.bytes_stored,
        })
    }
}
