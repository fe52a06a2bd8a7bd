//! One GPU: batches stream through it, with upload, compute and download on separate streams.

#![allow(unsafe_code)]

use std::collections::HashMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::handles::{Context, Event, Module, Stream};
use super::memory::{BatchLayout, Memory};
use super::resident::CardHandle;
use super::stages::{Batch, Loaded, tables_of};
use super::units::{Unit, pack, unpack};
use crate::Result;
use crate::stage::Stage;

/// The ends of the three steps of the batch in one slot.
struct Events {
    uploaded: Event,
    computed: Event,
    downloaded: Event,
}

pub(super) struct Card {
    pub(super) handle: CardHandle,
    // Before the streams, to which its plans refer, so that it is dropped first.
    memory: Memory,
    /// The latest plan of each kind.
    loaded: HashMap<&'static str, Loaded>,
    upload: Stream,
    compute: Stream,
    download: Stream,
    events: [Events; 2],
}

impl Card {
    pub(super) fn new(context: Arc<Context>, image: &[u8]) -> Result<Self> {
        let stream = || Stream::new(&context);
        let event = || Event::new(&context);
        let events =
            || -> Result<_> { Ok(Events { uploaded: event()?, computed: event()?, downloaded: event()? }) };
        Ok(Self {
            memory: Memory::default(),
            loaded: HashMap::new(),
            upload: stream()?,
            compute: stream()?,
            download: stream()?,
            events: [events()?, events()?],
            handle: CardHandle { module: Arc::new(Module::new(&context, image)?), context },
        })
    }

    /// Frees all that earlier stages left on the card.
    pub(super) fn clear(&mut self) {
        self.memory = Memory::default();
        self.loaded.clear();
    }

    /// Checks the units, which must not be empty, and makes room for their batches.
    pub(super) fn prepare(&mut self, stage: Stage, units: &[Unit]) -> Result<BatchLayout> {
        let sizes = units[0].sizes();
        let kind = kind_of(stage);
        let plan = tables_of(stage);
        let fits = |unit: &Unit| {
            let mut ends = [unit.input().dim(), unit.output.dim()];
            ends.rotate_left(stage.is_adjoint().into());
            unit.sizes() == sizes
                && plan.accepts(unit.number, ends[0], unit.operand.map(|operand| operand.dim()), ends[1])
        };
        assert!(units.iter().all(fits), "the chunks do not have the extents of their stage");
        if self.loaded.get(kind).is_none_or(|loaded| loaded.id != plan.id()) {
            // A new plan means a new phase of the run, whose batches and kernels are laid out afresh.
            self.memory = Memory::default();
            self.loaded.remove(kind);
            self.loaded.insert(kind, Loaded::new(&self.compute, plan)?);
        }
        self.memory.lay_out(&self.compute, &self.loaded[kind], sizes, units.len())
    }

    /// Stages a batch in a free slot, and queues its three steps.
    pub(super) fn send(
        &mut self,
        stage: Stage,
        layout: BatchLayout,
        slot: usize,
        units: &[Unit],
    ) -> Result<()> {
        let sizes = units[0].sizes();
        let count = units.len();
        let loaded = &self.loaded[kind_of(stage)];
        let events = &self.events[slot];
        let at = |numbers: usize| layout.inputs[slot] + (numbers * size_of::<f32>()) as u64;
        let mut operands = Vec::new();
        let mut kernels = Vec::new();
        for unit in units {
            let sent = at(count * sizes.input + operands.len() * sizes.operand);
            if let Stage::Convolve(_) = stage {
                if let Some(resident) = self.memory.kernels.get(&unit.number) {
                    kernels.push((None, resident.pointer()));
                    continue;
                }
                let bytes = loaded.transform(1, sizes.widths).points() * size_of::<f32>();
                kernels.push((
                    Some(sent),
                    self.memory
                        .keep_kernel(&self.handle.context, unit.number, bytes)?
                        .unwrap_or(layout.spare_kernel),
                ));
            }
            operands.extend(unit.operand);
        }

        let [up, down] = &mut self.memory.staging[slot];
        let (inputs, rest) = up.values().split_at_mut(count * sizes.input);
        let (packed, numbers) = rest.split_at_mut(operands.len() * sizes.operand);
        inputs.par_chunks_mut(sizes.input).zip(units).for_each(|(place, unit)| pack(unit.input(), place));
        packed
            .par_chunks_mut(sizes.operand.max(1))
            .zip(operands)
            .for_each(|(place, operand)| pack(operand, place));
        numbers.iter_mut().zip(units).for_each(|(number, unit)| *number = unit.number as f32);
        let before_numbers = inputs.len() + packed.len();
        let batch = Batch {
            stream: &self.compute,
            module: &self.handle.module,
            plan: &self.memory.plans[&loaded.transform(count, sizes.widths)].0,
            units: count,
            widths: sizes.widths,
            pitches: None,
            input: at(0),
            operand: if packed.is_empty() { 0 } else { at(inputs.len()) },
            numbers: at(before_numbers),
            output: layout.outputs[slot],
            grid: layout.grid,
            work: layout.work,
            kernels,
        };

        // SAFETY: the layout has room for `layout.units` of these sizes, which `prepare` checked against
        // the stage. The events order the three steps, and the slot rests until `collect` has waited.
        unsafe {
            self.upload.upload(up, batch.input, before_numbers + count)?;
            self.upload.record(&events.uploaded)?;
            self.compute.wait_for(&events.uploaded)?;
            loaded.queue(stage.is_adjoint(), &batch)?;
            self.compute.record(&events.computed)?;
            self.download.wait_for(&events.computed)?;
            self.download.download(batch.output, down, count * sizes.output)?;
            self.download.record(&events.downloaded)
        }
    }

    pub(super) fn collect(&mut self, slot: usize, units: &mut [Unit]) -> Result<()> {
        self.events[slot].downloaded.wait()?;
        let results = self.memory.staging[slot][1].values().par_chunks(units[0].output.len());
        results.zip(units).for_each(|(result, unit)| unpack(result, &mut unit.output));
        Ok(())
    }
}

/// A transform and its adjoint share their constants.
fn kind_of(stage: Stage) -> &'static str {
    stage.signature().0.trim_end_matches('*')
}
