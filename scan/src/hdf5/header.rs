//! What a file says about one of its datasets.

use std::fmt::Display;
use std::path::PathBuf;

use ndarray::NdFloat;
use rust_hdf5::{ByteOrder, DatatypeMessage, FillValue, H5Dataset, Hdf5Error};

use crate::error::{Error, Result, without_panic};
use crate::raw::NumberType;
use crate::source::element_count;

pub(super) fn guarded<T>(call: impl FnOnce() -> rust_hdf5::Result<T>) -> rust_hdf5::Result<T> {
    without_panic(call, Hdf5Error::InvalidState)
}

pub(super) struct Header {
    pub(super) path: PathBuf,
    pub(super) name: String,
    pub(super) shape: Vec<usize>,
    pub(super) inner: H5Dataset,
}

impl Header {
    pub(super) fn error(&self, problem: impl Display) -> Error {
        Error::input(&self.path, format_args!("{}: {problem}", self.name))
    }

    pub(super) fn len(&self) -> usize {
        element_count(&self.shape)
    }

    pub(super) fn number_type(&self) -> Result<NumberType> {
        use DatatypeMessage::{FixedPoint, FloatingPoint};
        let datatype = guarded(|| self.inner.datatype()).map_err(|error| self.error(error))?;
        let (kind, size, order) = match datatype {
            FixedPoint { signed, size, byte_order, .. } => (if signed { 'i' } else { 'u' }, size, byte_order),
            FloatingPoint { size, byte_order, .. } => ('f', size, byte_order),
            other => return Err(self.error(format_args!("holds {other}; it must hold real numbers"))),
        };
        let number = NumberType { kind, size: size as usize, big_endian: order == ByteOrder::BigEndian };
        number.checked().map_err(|problem| self.error(problem))
    }

    /// Whether its numbers have no spare bits, which only the library would mask.
    pub(super) fn fills_its_bytes(&self) -> bool {
        match guarded(|| self.inner.datatype()) {
            Ok(DatatypeMessage::FixedPoint { size, bit_precision, .. }) => {
                u32::from(bit_precision) == 8 * size
            }
            Ok(DatatypeMessage::FloatingPoint { size, .. }) => size >= 4,
            _ => false,
        }
    }

    /// What the dataset holds where nothing was written.
    pub(super) fn fill_value<T: NdFloat>(&self) -> T {
        let stored = match (guarded(|| self.inner.fill_value()), self.number_type()) {
            (Ok(FillValue::UserDefined(bytes)), Ok(number)) => number.decode(&bytes).first().copied(),
            _ => None,
        };
        stored.unwrap_or(T::zero())
    }
}
