//! Gives zarrs the compressors that are built for HDF5 anyway. Its own blosc and zstd need C and C++ libraries.

use std::any::Any;
use std::borrow::Cow;
use std::io::Read;
use std::sync::{Arc, Once};

use lamino_files::read_at_most;
use zarrs::array::codec::api::{
    CodecRuntimePluginV2, CodecRuntimePluginV3, PartialDecoderCapability, PartialEncoderCapability,
    register_codec_v2, register_codec_v3,
};
use zarrs::array::{
    ArrayBytesRaw, BytesRepresentation, BytesToBytesCodecTraits, Codec, CodecError, CodecMetadataOptions,
    CodecOptions, CodecTraits, RecommendedConcurrency,
};
use zarrs::metadata::Configuration;
use zarrs::plugin::{ExtensionName, ZarrVersion};

use crate::error::Cause;
use crate::hdf5::blosc;

/// A chunk is decoded whole, so larger ones are refused before anything is read.
pub(super) const MAX_CHUNK_BYTES: usize = 1 << 32;

/// Their names in Zarr's metadata.
const NAMES: [&str; 4] = ["blosc", "zstd", "gzip", "zlib"];

#[derive(Debug)]
struct Compressor {
    name: &'static str,
    configuration: Configuration,
}

pub(super) fn register() {
    static REGISTERED: Once = Once::new();
    REGISTERED.call_once(|| {
        for name in NAMES {
            let matches = move |other: &str| other.strip_prefix("numcodecs.").unwrap_or(other) == name;
            let codec =
                move |configuration| Ok(Codec::BytesToBytes(Arc::new(Compressor { name, configuration })));
            register_codec_v2(CodecRuntimePluginV2::new(matches, move |metadata| {
                codec(metadata.configuration().clone())
            }));
            register_codec_v3(CodecRuntimePluginV3::new(matches, move |metadata| {
                codec(metadata.configuration().cloned().unwrap_or_default())
            }));
        }
    });
}

impl Compressor {
    fn decompress(&self, stored: &[u8], most: usize) -> Result<Vec<u8>, Cause> {
        let expand = |decoder: &mut dyn Read| Ok(read_at_most(decoder, most as u64 + 1)?);
        match self.name {
            "blosc" => blosc::decompress(stored, most),
            "zstd" => expand(&mut rust_zstd::DecompressReader::new(stored)),
            "gzip" => expand(&mut flate2::bufread::MultiGzDecoder::new(stored)),
            _ => expand(&mut flate2::bufread::ZlibDecoder::new(stored)),
        }
    }
}

impl ExtensionName for Compressor {
    fn name(&self, _: ZarrVersion) -> Option<Cow<'static, str>> {
        Some(self.name.into())
    }
}

impl CodecTraits for Compressor {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn configuration(&self, _: ZarrVersion, _: &CodecMetadataOptions) -> Option<Configuration> {
        Some(self.configuration.clone())
    }

    fn partial_decoder_capability(&self) -> PartialDecoderCapability {
        PartialDecoderCapability { partial_read: false, partial_decode: false }
    }

    fn partial_encoder_capability(&self) -> PartialEncoderCapability {
        PartialEncoderCapability { partial_encode: false }
    }
}

impl BytesToBytesCodecTraits for Compressor {
    fn into_dyn(self: Arc<Self>) -> Arc<dyn BytesToBytesCodecTraits> {
        self
    }

    fn recommended_concurrency(&self, _: &BytesRepresentation) -> Result<RecommendedConcurrency, CodecError> {
        Ok(RecommendedConcurrency::new_maximum(1))
    }

    fn encoded_representation(&self, _: &BytesRepresentation) -> BytesRepresentation {
        BytesRepresentation::UnboundedSize
    }

    fn encode<'a>(&self, _: ArrayBytesRaw<'a>, _: &CodecOptions) -> Result<ArrayBytesRaw<'a>, CodecError> {
        Err(CodecError::Other("Lamino only reads through zarrs".into()))
    }

    fn decode<'a>(
        &self,
        stored: ArrayBytesRaw<'a>,
        decoded: &BytesRepresentation,
        _: &CodecOptions,
    ) -> Result<ArrayBytesRaw<'a>, CodecError> {
        let most = decoded.size().map_or(MAX_CHUNK_BYTES, |size| size as usize);
        self.decompress(&stored, most).map(Cow::Owned).map_err(|error| CodecError::Other(error.to_string()))
    }
}
