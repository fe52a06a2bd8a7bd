//! Settings that are one of a few words.

/// A setting whose words are the same on the command line and in JSON.
pub trait Choice: Copy + PartialEq + 'static {
    /// Every value, with its word.
    const ALL: &[(Self, &str)];

    /// This value's word.
    fn word(self) -> &'static str {
        Self::ALL.iter().find(|(value, _)| *value == self).expect("every value is listed").1
    }

    /// The value that a word stands for.
    fn from_word(word: &str) -> Option<Self> {
        Self::ALL.iter().find(|(_, known)| *known == word).map(|(value, _)| *value)
    }
}

macro_rules! choices {
    ($($(#[$about:meta])* $name:ident { $($(#[$mark:meta])* $variant:ident = $word:literal),* })*) => {$(
        $(#[$about])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$mark])* #[doc = concat!("`", $word, "`")] #[serde(rename = $word)] $variant),*
        }

        impl $crate::settings::Choice for $name {
            const ALL: &[(Self, &str)] = &[$((Self::$variant, $word)),*];
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
                formatter.write_str($crate::settings::Choice::word(*self))
            }
        }
    )*};
}
pub(crate) use choices;

choices! {
    /// Total variation, or filtered back-projection.
    Method { #[default] Tv = "tv", Fbp = "fbp" }
    /// How total variation knows the projector.
    Model { #[default] Auto = "auto", Exact = "exact", Local = "local" }
    /// The filter of FBP, from sharpest to smoothest.
    Filter { Ramp = "ramp", #[default] Shepp = "shepp", Hann = "hann", Parzen = "parzen" }
    /// Whether the solver may work on a larger detector and volume.
    Pad { #[default] Auto = "auto", None = "none" }
    /// How `L*L` is applied.
    Pipeline { Plain = "plain", Cancelled = "cancelled", #[default] Convolution = "convolution" }
    /// Whether large steps cost less than their size.
    Sparing { #[default] Auto = "auto", On = "on", Off = "off" }
    /// The length that a volume's values are per.
    Unit { #[default] PerVoxel = "per-voxel", PerCm = "per-cm" }
    /// The numbers in which a volume is stored.
    Dtype { #[default] Float32 = "float32", Uint16 = "uint16" }
    /// On or off.
    Switch { #[default] On = "on", Off = "off" }
    Device { #[default] Auto = "auto", Cpu = "cpu", Cuda = "cuda" }
    /// Whether faster ranks get larger shares.
    Balance { #[default] Auto = "auto", Even = "even" }
    /// The unit of the angles.
    AngleUnit { #[default] Degrees = "degrees", Radians = "radians" }
    /// Whether the detector faces the beam, or lies along the plate.
    DetectorPlane { #[default] Upright = "upright", Parallel = "parallel" }
    /// How stripes are removed.
    StripeMethod { #[default] Auto = "auto", None = "none", Fw = "fw", VoAll = "vo-all" }
    /// Whether a turn sees the width of the detector, or with the axis near an edge up to twice that.
    FileType { #[default] Auto = "auto", Standard = "standard", DoubleFov = "double_fov" }
    /// Whether the sense and the unit of the angles may be corrected.
    AngleCorrecting { #[default] Auto = "auto", None = "none" }
    /// How phase contrast is undone.
    PhaseMethod { #[default] None = "none", Paganin = "paganin" }
    /// How to choose what goes to the scratch disk.
    Policy { #[default] Planned = "planned", Greedy = "greedy", Lru = "lru" }
    /// How stored results stand in for a chunk.
    Reuse { #[default] Combine = "combine", Nearest = "nearest" }
    /// What turns a chunk into a key.
    Encoder { #[default] Sketch = "sketch", Cnn = "cnn" }
}
