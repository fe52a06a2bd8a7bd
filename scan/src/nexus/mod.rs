//! Scans in NeXus files: NXtomo, and what beamlines write in its spirit.

mod cil;
mod geometry;
mod names;
mod plottable;

use std::cmp::Reverse;

use crate::acquisition::Acquisition;
use crate::angles::StoredAngles;
use crate::contents::{AnglesOrWhyNone, Contents};
use crate::error::{Error, Result};
use crate::hdf5::{Dataset, File};
use crate::layout::names_rotation;
use crate::source::Source;
use geometry::Entry;
use names::split;

/// The links of a file, by their full names.
pub(crate) struct NexusTree<'a> {
    file: &'a File,
    names: Vec<String>,
}

impl<'a> NexusTree<'a> {
    pub(crate) fn new(file: &'a File) -> Self {
        Self { file, names: file.links("") }
    }

    fn has(&self, group: &str, leaf: &str) -> bool {
        self.names.iter().any(|name| split(name) == (group, leaf))
    }

    /// The NXtomo entry or subentry that holds a link.
    fn tomography<'n>(&self, name: &'n str) -> Option<&'n str> {
        let mut groups = name.rmatch_indices('/').map(|(at, _)| &name[..at]);
        let definition = |group: &str| self.file.text(&format!("{group}/definition")).unwrap_or_default();
        groups.find(|group| self.has(group, "definition") && definition(group).starts_with("NXtomo"))
    }

    /// That entry, or else the outermost group.
    fn entry<'n>(&self, name: &'n str) -> &'n str {
        self.tomography(name)
            .unwrap_or_else(|| name.match_indices('/').nth(1).map_or("", |(at, _)| &name[..at]))
    }

    /// The name of the frames, if the file has any, and a note if there was a choice.
    pub(crate) fn find_frames(&self) -> Result<Option<(String, Option<String>)>> {
        let merit = |name: &str| {
            let is_signal = plottable::is_signal(self.file, name);
            (self.tomography(name).is_some(), self.has(split(name).0, "image_key"), is_signal)
        };
        let mut named: Vec<_> = self
            .names
            .iter()
            .filter(|name| split(name).1 == "data" || plottable::is_signal(self.file, name))
            .filter(|name| !plottable::is_of_monitor(self.file, name) && !cil::is_reference(name))
            .map(|name| (merit(name), name))
            .collect();
        named.sort_by_key(|&(merit, _)| Reverse(merit));
        // The best-described candidates decide: if none of them opens, no lesser one may stand in.
        for alike in named.chunk_by(|a, b| a.0 == b.0) {
            let mut stacks = Vec::new();
            let mut failure = None;
            for &(_, name) in alike {
                match self.file.find(name) {
                    Ok(Some(found)) if found.shape().len() == 3 => {
                        stacks.push((name, found.shape().to_vec()))
                    }
                    Ok(_) => {}
                    Err(error) => failure = failure.or(Some(error)),
                }
            }
            if let Some((first, shape)) = stacks.first() {
                let other = stacks
                    .iter()
                    .find(|(name, other)| self.entry(name) != self.entry(first) || other != shape);
                let note = other.map(|(other, _)| {
                    format!(
                        "the file has several scans, and {first} is taken; --data-path {other} takes another"
                    )
                });
                return Ok(Some(((*first).clone(), note)));
            }
            failure.map_or(Ok(()), Err)?;
        }
        Ok(None)
    }

    /// Lists with one value for each frame, in the entry of `data`, nearest first.
    fn series(
        &self,
        data: &str,
        frames: usize,
        wanted: impl Fn(&str) -> bool,
    ) -> Vec<(&str, Result<Dataset>)> {
        let inside = format!("{}/", self.entry(data));
        let mut names: Vec<_> =
            self.names.iter().filter(|name| name.strip_prefix(&inside).is_some_and(&wanted)).collect();
        names.sort_by_key(|name| split(name).0 != split(data).0);
        let fitting = |name: &'_ String| match self.file.find(name) {
            Ok(found) => {
                found.filter(|found| found.shape().first() == Some(&frames) && found.len() == frames).map(Ok)
            }
            Err(error) => Some(Err(error)),
        };
        names.into_iter().filter_map(|name| Some((name.as_str(), fitting(name)?))).collect()
    }

    /// The name of the list that tells views, flats and darks apart.
    pub(crate) fn find_key(&self, data: &str) -> Option<String> {
        let beside = format!("{}/image_key", split(data).0);
        let inside = format!("{}/", self.entry(data));
        let mut keys =
            self.names.iter().filter(|name| name.starts_with(&inside) && split(name).1 == "image_key");
        keys.clone().find(|name| **name == beside).or_else(|| keys.next()).cloned()
    }

    fn angles(&self, data: &str, frames: usize) -> Result<AnglesOrWhyNone> {
        let standard = ["sample", "data"].map(|group| format!("{}/{group}/rotation_angle", self.entry(data)));
        for name in standard.iter().chain([&format!("{}/rotation_angle", split(data).0)]) {
            if let Some(found) = self.file.find(name)? {
                return StoredAngles::from_dataset(&found).map(Ok);
            }
        }
        let is_limit = |name: &str| ["min", "max"].iter().any(|end| name.to_lowercase().ends_with(end));
        let rotates = |name: &str| names_rotation(name) && !is_limit(name);
        let mut failure = None;
        for (name, found) in self.series(data, frames, rotates) {
            match found.and_then(|found| StoredAngles::from_dataset(&found)) {
                Ok(listed) if listed.values.iter().any(|&angle| angle != listed.values[0]) => {
                    return Ok(Ok(listed.with_note(format!(
                        "the file has no rotation_angle, so {name} is taken; --angles-path takes another"
                    ))));
                }
                Ok(_) => {}
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        failure.map_or_else(|| Ok(Err(format!("no rotation_angle for {data}"))), Err)
    }

    /// What each frame is: 0 for a view, 1 for a flat and 2 for a dark.
    fn keys(&self, key: &str) -> Result<Vec<f64>> {
        let dataset = self.file.require(key, "which should tell views, flats and darks apart")?;
        let mut keys = dataset.list("values")?;
        // Views that were taken again only to check the alignment are marked -1 in a second list.
        if let Some(control) =
            self.file.find(&format!("{key}_control"))?.filter(|control| control.len() == keys.len())
        {
            for (key, control) in keys.iter_mut().zip(control.all()?) {
                if control == -1.0 {
                    *key = -1.0;
                }
            }
        }
        Ok(keys)
    }

    /// The groups around the frames, which may be named by their link in the entry's `data` group.
    fn groups<'t>(&'t self, data: &'t str) -> Entry<'t> {
        let root = self.entry(data);
        let instrument = format!("{root}/instrument/");
        let beside_key = self
            .names
            .iter()
            .map(|name| split(name))
            .find(|(group, leaf)| *leaf == "image_key" && group.starts_with(&instrument));
        let detector = match beside_key {
            _ if split(data).0 != format!("{root}/data") => split(data).0.into(),
            Some((group, _)) => group.into(),
            None => format!("{instrument}detector"),
        };
        Entry { file: self.file, names: &self.names, root, detector }
    }

    /// The entry's fields, under /measurement.
    fn acquisition(&self, root: &str) -> Acquisition {
        let inside = format!("{root}/");
        let renamed = |name: &String| {
            let field = name.strip_prefix(&inside).filter(|field| !field.starts_with("data/"))?;
            Some((name.clone(), format!("/measurement/{field}")))
        };
        self.file.acquisition(self.names.iter().filter_map(renamed))
    }

    /// The scan whose frames are `data`, sorted by `key` if there is one.
    pub(crate) fn open(&self, data: &str, key: Option<&str>) -> Result<Contents> {
        if let Some(contents) = cil::open(self.file, data)? {
            return Ok(contents);
        }
        let entry = self.groups(data);
        let mut notes = Vec::new();
        let flips = entry.flips(&mut notes);
        let stack = || Ok(plottable::frames(self.file, &self.names, data)?.restored_from(flips));
        let all = stack()?;
        let frames = all.dim()[0];
        let mut contents = Contents::new("NeXus", Ok(all));
        if let Some(key) = key {
            let key_error = |problem| Error::input(&self.file.path, format_args!("{key}: {problem}"));
            contents.sort_by_key(&self.keys(key)?, stack, key_error)?;
        }
        contents.angles = self.angles(data, frames);
        let pixel_sides = entry.pixel_sides(&mut contents.pixel_size_notes);
        let mut contents = contents.with_pixel_sides(pixel_sides);
        contents.recorded.tilt = entry.tilt(&mut notes);
        contents.recorded.distances = entry.distances();
        contents.recorded.stage_place = entry.stage_place();
        contents.acquisition = self.acquisition(entry.root);
        if let Ok(views) = &contents.views {
            contents.recorded.translations = entry.translations(views, contents.pixel_size, &mut notes);
            contents.bad_pixels = entry.bad_pixels(views);
            entry.note_unused(&mut notes);
        }
        Ok(Contents { notes, ..contents })
    }
}
