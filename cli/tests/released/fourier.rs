use std::fmt::{Debug, Display};
use std::str::FromStr;

use lamino_fourier::{
    Convolution, Cosine, Dim, F2d, Fu1d, Fu2d, Geometry, GeometryError, Isa, Scratch, Shape, Spectrum, bytes,
};
use ndarray::{ArrayView3, ArrayViewMut2, ArrayViewMut3};

fn functions() {
    let _: fn(&Geometry) -> Convolution = Convolution::new;
    let _: fn(&Convolution) -> bool = Convolution::is_thin;
    let _: fn(&Convolution) -> Fu1d = Convolution::along_z;
    let _: fn(&Convolution) -> Dim = Convolution::kernels_dim;
    let _: fn(&Convolution) -> String = Convolution::layout;
    let _: fn(&Convolution) -> Dim = Convolution::lags_dim;
    let _: fn(&Convolution, &Fu2d, usize, ArrayViewMut3<f32>, &mut Scratch) = Convolution::lags;
    let _: fn(&Convolution, usize, ArrayView3<f32>, usize, ArrayViewMut3<f32>) = Convolution::mix;
    let _: fn(&Convolution, ArrayView3<f32>, ArrayViewMut2<f32>, &mut Scratch) = Convolution::kernel;
    let _: fn(&Convolution, ArrayView3<f32>, ArrayViewMut3<f32>, &mut Scratch) = Convolution::apply;
    let _: fn(Shape) -> Cosine = Cosine::new;
    let _: fn(Shape) -> Cosine = Cosine::of_lags;
    let _: fn(usize) -> usize = Cosine::extended;
    let _: fn(&Cosine) -> Dim = Cosine::dim;
    let _: fn(&Cosine, ArrayView3<f32>, ArrayViewMut3<f32>, &mut Scratch) = Cosine::forward;
    let _: fn(&Cosine, ArrayView3<f32>, ArrayViewMut3<f32>, &mut Scratch) = Cosine::inverse;
    let _: fn(&Cosine, usize, ArrayView3<f32>, f32, &mut Scratch) -> Spectrum = Cosine::spectrum;
    let _: fn(&Cosine, &Spectrum, f32, ArrayViewMut3<f32>, &mut Scratch) -> f64 = Cosine::divide;
    let _: fn(&Geometry) -> F2d = F2d::new;
    let _: fn(&F2d, ArrayView3<f32>, ArrayViewMut3<f32>, &mut Scratch) = F2d::forward;
    let _: fn(&F2d, ArrayView3<f32>, ArrayViewMut3<f32>, &mut Scratch) = F2d::adjoint;
    let _: fn(&Geometry) -> Fu1d = Fu1d::new;
    let _: fn(&Fu1d) -> usize = Fu1d::planes;
    let _: fn(&Fu1d, ArrayView3<f32>, ArrayViewMut3<f32>, &mut Scratch) = Fu1d::forward;
    let _: fn(&Fu1d, ArrayView3<f32>, ArrayViewMut3<f32>, &mut Scratch) = Fu1d::adjoint;
    let _: fn(&Geometry) -> Fu2d = Fu2d::new;
    let _: fn(&Geometry) -> usize = Fu2d::scratch_bytes;
    let _: fn(&Fu2d, usize, ArrayView3<f32>, ArrayViewMut3<f32>, &mut Scratch) = Fu2d::forward;
    let _: fn(&Fu2d, usize, ArrayView3<f32>, Option<ArrayView3<f32>>, ArrayViewMut3<f32>, &mut Scratch) =
        Fu2d::residual;
    let _: fn(&Fu2d, usize, ArrayView3<f32>, ArrayViewMut3<f32>, &mut Scratch) = Fu2d::adjoint;
    let _: fn(Dim) -> f64 = bytes;
    let _: fn(usize, usize, usize) -> Shape = Shape::new;
    let _: fn(usize, usize, f64) -> Shape = Shape::seen_by;
    let _: fn(Shape, usize, usize, &[f64], f64, f64) -> Result<Geometry, GeometryError> = Geometry::new;
    let _: fn(&Geometry, Shape, usize, usize) -> Result<Geometry, GeometryError> = Geometry::padded;
    let _: fn(&Geometry) -> [usize; 2] = Geometry::clearance;
    let _: fn(&Geometry) -> Shape = Geometry::shape;
    let _: fn(&Geometry) -> usize = Geometry::rows;
    let _: fn(&Geometry) -> usize = Geometry::columns;
    let _: fn(&Geometry) -> &[f64] = Geometry::angles;
    let _: fn(&Geometry) -> f64 = Geometry::tilt;
    let _: fn(&Geometry) -> f64 = Geometry::axis;
    let _: fn(&Geometry) -> Dim = Geometry::volume_dim;
    let _: fn(&Geometry) -> Dim = Geometry::planes_dim;
    let _: fn(&Geometry) -> Dim = Geometry::samples_dim;
    let _: fn(&Geometry) -> Dim = Geometry::views_dim;
    let _: fn() -> Vec<Isa> = Isa::available;
    let _: fn() -> Isa = Isa::best;
    let _: fn(Isa) -> Scratch = Scratch::new;
    let _: fn(&str) -> Result<Isa, String> = Isa::from_str;
}

fn types() {
    literal!(Shape { z: usize, y: usize, x: usize });
    let _ = [GeometryError::NoViews];
    let _: fn(Shape) -> GeometryError = GeometryError::Volume;
    let _: fn(usize, usize) -> GeometryError = GeometryError::Detector;
    let _: fn(usize, f64) -> GeometryError = GeometryError::Angle;
    let _: fn(f64) -> GeometryError = GeometryError::Tilt;
    let _: fn(f64, usize) -> GeometryError = GeometryError::Axis;
    let _: fn(Dim) -> [usize; 3] = |dim| dim;
}

fn traits() {
    implements!(Shape: Clone, Copy, Debug, PartialEq, Eq);
    implements!(GeometryError: Debug, std::error::Error, PartialEq);
    implements!(Geometry: Clone, Debug, PartialEq);
    implements!(Isa: Clone, Copy, Debug);
    implements!(Shape: Display);
    implements!(Isa: Display);
    shared_between_threads!(Convolution, Cosine, F2d, Fu1d, Fu2d, Geometry, GeometryError, Isa, Spectrum);
    implements!(Scratch: Send);
}
