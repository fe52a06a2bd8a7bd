//! What each card holds of a rank's volumes, and the copies between them and the host.

use std::ops::Range;
use std::sync::Arc;

use lamino_fourier::{Cosine, Dim, Shape};

use super::arrays::{Array, Span};
use super::cosine::CosineOnCard;
use super::lane::{CardHandle, Lane, fence};
use super::ledger::{Ledger, SumsOnCard};
use super::product::{ProductOnCard, ProductPlan};
use crate::Result;
use crate::rank::{self, Rank};

/// One card's part.
pub(super) struct Shard {
    pub(super) lane: Lane,
    /// Among the rank's.
    pub(super) rows: Range<usize>,
    pub(super) volumes: Vec<Array>,
    /// A row that has come from a neighbour, and one that goes to the next.
    pub(super) border: Array,
    pub(super) outflow: Array,
    /// The planes or the cosine coefficients of its rows.
    pub(super) slab: Array,
    /// Its part of their second axis, for all rows. A lone card has no need of it.
    pub(super) range: Option<Array>,
    pub(super) sums: SumsOnCard,
    pub(super) cosine: CosineOnCard,
    pub(super) product: Option<ProductOnCard>,
}

impl Shard {
    pub(super) fn product(&self) -> &ProductOnCard {
        self.product.as_ref().expect("only the exact model multiplies")
    }
}

pub(super) struct Shards {
    pub(super) rank: Arc<Rank>,
    /// Of the whole volume.
    pub(super) shape: Shape,
    pub(super) each: Vec<Shard>,
    /// Whether each volume is a variable now.
    pub(super) is_used: Vec<bool>,
    pub(super) ledger: Ledger,
}

impl Drop for Shards {
    /// A card may still be reading another's arrays.
    fn drop(&mut self) {
        for shard in &self.each {
            let _ = shard.lane.card.context.finish();
        }
    }
}

/// So many cards' parts of a rank's share, counted from its start.
pub(super) fn cut(cards: usize, share: Range<usize>) -> Vec<Range<usize>> {
    rank::cut(&vec![1; cards], share.len())
}

impl Shards {
    /// The kernels of the `product` are still to be made.
    pub(super) fn new(
        cards: &[CardHandle],
        rank: &Arc<Rank>,
        shape: Shape,
        product: Option<&ProductPlan>,
        volumes: usize,
    ) -> Result<Self> {
        let share = |extent: usize| rank.share(extent);
        let is_alone = cards.len() == 1 && rank.communicator.ranks() == 1;
        let coefficients = Cosine::new(shape).dim();
        let recut: Vec<Dim> =
            product.into_iter().map(ProductPlan::planes_dim).chain([coefficients]).collect();
        let row = shape.z * shape.x;
        let most_items = (Cosine::extended(shape.y) + 2) * coefficients[1] * coefficients[2];
        let most_threads = cards.iter().map(|card| card.context.threads(most_items)).fold(0, usize::max);

        let mut each = Vec::new();
        for (place, (card, rows)) in cards.iter().zip(cut(cards.len(), share(shape.y))).enumerate() {
            let own = |extent: usize| cut(cards.len(), share(extent)).swap_remove(place);
            let slab_len = recut.iter().map(|dim| rows.len() * dim[1] * dim[2]).fold(0, usize::max);
            let range_len = recut.iter().map(|dim| dim[0] * own(dim[1]).len() * dim[2]).fold(0, usize::max);
            let mut lane = Lane::new(card, slab_len.max(Ledger::LEN))?;
            card.reach(cards)?;
            let volumes = (0..volumes).map(|_| lane.array(rows.len() * row)).collect::<Result<_>>()?;
            let load = |product: &ProductPlan| {
                let planes = product.planes_dim()[1];
                let first = share(planes).start + own(planes).start;
                ProductOnCard::new(&mut lane, product, rows.len(), first..first + own(planes).len())
            };
            each.push(Shard {
                product: product.map(load).transpose()?,
                cosine: CosineOnCard::new(&mut lane, shape, rows.len(), own(coefficients[1]))?,
                sums: SumsOnCard::new(&lane, most_threads, cards.len())?,
                border: lane.array(row)?,
                outflow: lane.array(row)?,
                slab: lane.array(slab_len)?,
                range: (!is_alone).then(|| lane.array(range_len)).transpose()?,
                volumes,
                rows,
                lane,
            });
        }
        Ok(Self {
            rank: Arc::clone(rank),
            shape,
            each,
            is_used: vec![false; volumes],
            ledger: Ledger::default(),
        })
    }

    /// The voxels of a y row.
    pub(super) fn row(&self) -> usize {
        self.shape.z * self.shape.x
    }

    pub(super) fn fence(&self) -> Result<()> {
        fence(&self.each.iter().map(|shard| &shard.lane).collect::<Vec<_>>())
    }

    /// Returns the number of a volume of zeros.
    pub(super) fn create(&mut self) -> Result<usize> {
        let number =
            self.is_used.iter().position(|&is_used| !is_used).expect("room was made for every volume");
        self.clear(number)?;
        self.is_used[number] = true;
        Ok(number)
    }

    pub(super) fn clear(&self, volume: usize) -> Result<()> {
        self.each.iter().try_for_each(|shard| shard.lane.zero(shard.volumes[volume].all()))
    }

    pub(super) fn download(&self, volume: usize, rows: &Range<usize>, values: &mut [f32]) -> Result<()> {
        self.pieces(volume, rows)
            .try_for_each(|(shard, span, place)| shard.lane.download(span, &mut values[place]))
    }

    pub(super) fn upload(&self, values: &[f32], volume: usize, rows: &Range<usize>) -> Result<()> {
        self.pieces(volume, rows).try_for_each(|(shard, span, place)| shard.lane.upload(&values[place], span))
    }

    /// Some slices of some rows. They are gathered in the slabs first, so that they come down in long copies.
    pub(super) fn download_part(
        &self,
        volume: usize,
        [rows, slices]: &[Range<usize>; 2],
        values: &mut [f32],
    ) -> Result<()> {
        let len = slices.len() * self.shape.x;
        for (shard, whole, place) in self.pieces(volume, rows) {
            let own = place.start / self.row()..place.end / self.row();
            let gathered = shard.slab.all().rows(0..own.len(), len);
            let wanted = whole.from(slices.start * self.shape.x);
            shard.lane.fetch_rows([own.len(), len], (wanted, self.row()), (gathered, len))?;
            shard.lane.download(gathered, &mut values[own.start * len..own.end * len])?;
        }
        Ok(())
    }

    /// What each card has of some rows, and where that lies among their values.
    fn pieces(
        &self,
        volume: usize,
        rows: &Range<usize>,
    ) -> impl Iterator<Item = (&Shard, Span<'_>, Range<usize>)> {
        let row = self.row();
        self.each.iter().filter_map(move |shard| {
            let common = rows.start.max(shard.rows.start)..rows.end.min(shard.rows.end);
            let counted_from = |first: usize| (common.start - first) * row..(common.end - first) * row;
            (!common.is_empty()).then(|| {
                (shard, shard.volumes[volume].part(counted_from(shard.rows.start)), counted_from(rows.start))
            })
        })
    }
}
