//! The XML that makes a TIFF an OME-TIFF.

use quick_xml::events::Event;

use crate::frames::Frames;
use crate::units;

const SCHEMA: &str = "http://www.openmicroscopy.org/Schemas/OME/2016-06";

/// An attribute of the first image. It is read as a stream, which no depth of nesting can harm.
pub(super) fn attribute(description: &str, name: &str) -> Option<String> {
    let mut reader = quick_xml::Reader::from_str(description);
    loop {
        match reader.read_event().ok()? {
            Event::Start(element) | Event::Empty(element) if element.local_name().as_ref() == "Pixels" => {
                let value = element.try_get_attribute(name).ok()??.value;
                return Some(quick_xml::escape::unescape(&value).ok()?.trim().into());
            }
            Event::Eof => return None,
            _ => {}
        }
    }
}

/// In micrometres, which is also OME's default unit.
pub(super) fn pixel_size(description: &str, axis: &str) -> Option<f64> {
    let size = attribute(description, &format!("PhysicalSize{axis}"))?.parse().ok()?;
    units::micrometres(
        size,
        attribute(description, &format!("PhysicalSize{axis}Unit")).as_deref().unwrap_or("µm"),
    )
}

/// The JSON that [`description`] was given.
pub(super) fn parameters(description: &str) -> Option<String> {
    let (_, rest) = description.split_once(r#"Namespace="lamino"><Value>"#)?;
    Some(quick_xml::escape::unescape(rest.split_once("</Value>")?.0).ok()?.into())
}

/// Describes a volume with one page for each slice. `parameters` is JSON in ASCII.
pub(super) fn description(volume: &Frames, parameters: &str) -> String {
    let [z, y, x] = volume.dim;
    let voxel = volume.voxel_size.map_or(String::new(), |size| {
        format!(r#" PhysicalSizeX="{size}" PhysicalSizeY="{size}" PhysicalSizeZ="{size}""#)
    });
    let parameters = quick_xml::escape::partial_escape(parameters);
    let number = if volume.quantisation.is_some() { "uint16" } else { "float" };
    let big_endian = cfg!(target_endian = "big");
    let version = env!("CARGO_PKG_VERSION");
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<OME xmlns="{SCHEMA}" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"
     xsi:schemaLocation="{SCHEMA} {SCHEMA}/ome.xsd" Creator="Lamino {version}">
  <Image ID="Image:0" Name="volume">
    <Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="{number}" BigEndian="{big_endian}"
            SizeX="{x}" SizeY="{y}" SizeZ="{z}" SizeC="1" SizeT="1"{voxel}>
      <Channel ID="Channel:0:0" SamplesPerPixel="1"/>
      <TiffData IFD="0" PlaneCount="{z}"/>
    </Pixels>
    <AnnotationRef ID="Annotation:0"/>
  </Image>
  <StructuredAnnotations>
    <CommentAnnotation ID="Annotation:0" Namespace="lamino"><Value>{parameters}</Value></CommentAnnotation>
  </StructuredAnnotations>
</OME>"#
    )
}
