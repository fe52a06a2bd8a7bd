//! Units of angle and of length, as files spell them.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    Degrees,
    Radians,
}

impl Unit {
    pub(crate) fn to_degrees(self, angle: f64) -> f64 {
        if self == Self::Radians { angle.to_degrees() } else { angle }
    }

    pub(crate) fn named(word: &str) -> Option<Self> {
        match word.trim_matches([' ', '.', '\0']).to_lowercase().as_str() {
            "deg" | "degs" | "degree" | "degrees" | "arcdeg" | "degré" | "degrés" | "°" | "º" | "˚" => {
                Some(Self::Degrees)
            }
            "rad" | "rads" | "radian" | "radians" => Some(Self::Radians),
            _ => None,
        }
    }

    /// The unit that a word such as mrad is a part of, and how many parts that has.
    pub(crate) fn with_prefix(word: &str) -> Option<(Self, f64)> {
        let word = word.trim().to_lowercase();
        let prefixes =
            [("", 1.0), ("m", 1e3), ("milli", 1e3), ("u", 1e6), ("µ", 1e6), ("μ", 1e6), ("micro", 1e6)];
        prefixes
            .into_iter()
            .find_map(|(prefix, parts)| Some((Self::named(word.strip_prefix(prefix)?)?, parts)))
    }
}

/// A length in micrometres, if its unit is known and it is positive.
pub(crate) fn micrometres(length: f64, unit: &str) -> Option<f64> {
    // ImageJ writes µ as an escape.
    let unit = unit.to_lowercase().replace("\\u00b5", "u").replace(['µ', 'μ'], "u").replace("metre", "meter");
    let unit = unit.split('/').next()?.replace([' ', '_', '-', '.', '\0'], "");
    let unit = unit.split("perpix").next()?;
    // Dividing keeps 650 nm at exactly the 0.65 that a person would type.
    let micrometres = match unit.strip_suffix('s').unwrap_or(unit) {
        "m" | "meter" => length * 1e6,
        "cm" | "centimeter" => length * 1e4,
        "mm" | "millimeter" => length * 1e3,
        "um" | "mum" | "micron" | "micrometer" => length,
        "nm" | "nanometer" => length / 1e3,
        "å" | "angstrom" | "ångström" | "ångstrom" => length / 1e4,
        "pm" | "picometer" => length / 1e6,
        _ => return None,
    };
    (micrometres.is_normal() && micrometres > 0.0).then_some(micrometres)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn symbols_and_words_mean_the_same() {
        for unit in
            ["nm", "nanometer", "Nanometres", "nano metre", "nm/pixel", "nanometers per pixel", "nm\0"]
        {
            assert_eq!(micrometres(650.0, unit), Some(0.65), "{unit}");
        }
        for unit in ["µm", "μm", "\\u00B5m", "microns", "micrometre"] {
            assert_eq!(micrometres(2.0, unit), Some(2.0), "{unit}");
        }
        for unit in ["", "pixel", "s", "NX_LENGTH"] {
            assert_eq!(micrometres(2.0, unit), None, "{unit}");
        }
    }
}
