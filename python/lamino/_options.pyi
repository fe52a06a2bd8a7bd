# The keywords of each function. python/tools/write_options.py writes this file from the command's flags.

from collections.abc import Iterable
from os import PathLike
from typing import Literal, TypeAlias, TypedDict

from numpy.typing import ArrayLike

_Path: TypeAlias = str | PathLike[str]
_Value: TypeAlias = _Path | float | Iterable[_Value]

class MachineOptions(TypedDict, total=False):
    threads: int | None
    device: Literal["auto", "cpu", "cuda"] | None
    simd: _Value | None
    memory_limit: float | str | None

class ReadOptions(TypedDict, total=False):
    config: _Path | None
    angles: _Value | None
    angle_unit: Literal["degrees", "radians"] | None
    flat_file_name: _Value | None
    dark_file_name: _Value | None
    data_path: _Value | None
    flat_path: _Value | None
    dark_path: _Value | None
    angles_path: _Value | None
    image_key_path: _Value | None
    pixel_size: float | None
    pixel_aspect: float | None
    source_distance: float | None
    detector_distance: _Value | None
    detector_plane: Literal["upright", "parallel"] | None
    mask: _Value | ArrayLike | None
    phase_maps: bool | None
    mosaic: bool | None

class AlignOptions(ReadOptions, MachineOptions, total=False):
    lamino_angle: float | Literal["auto"] | None
    binning: int | None
    remove_stripe_method: Literal["auto", "none", "fw", "vo-all"] | None
    start_row: int | None
    end_row: int | None
    start_column: int | None
    end_column: int | None
    start_proj: int | None
    end_proj: int | None
    exclude_views: _Value | None
    blocked_views: _Value | None
    dezinger: float | Literal["auto", "none"] | None
    dezinger_threshold: float | None
    detector_blur: float | Literal["auto", "none"] | None
    distortion: _Path | None
    fw_level: int | None
    vo_all_snr: float | None
    vo_all_la_size: int | None
    vo_all_sm_size: int | None
    retrieve_phase_method: Literal["none", "paganin"] | None
    energy: float | None
    propagation_distance: float | None
    retrieve_phase_alpha: float | None
    retrieve_phase_delta_beta: float | None
    flat_linear: bool | None
    file_type: Literal["auto", "standard", "double_fov"] | None
    correct_angles: Literal["auto", "none"] | None
    rotate_proj_angle: float | Literal["auto", "none"] | None
    motion: _Value | ArrayLike | None
    minus_log: bool | None

class ReconstructOptions(ReadOptions, MachineOptions, total=False):
    lamino_angle: float | Literal["auto"] | None
    rotation_axis: float | Literal["auto", "none"] | None
    auto: bool | None
    findings: _Path | None
    rotation_axis_auto: Literal["manual", "auto"] | None
    output: _Path | None
    save_format: Literal["tiff", "tiff-stack", "ome-tiff", "npy", "h5", "zarr"] | None
    overwrite: bool | None
    stats: _Path | None
    quiet: bool | None
    binning: int | None
    remove_stripe_method: Literal["auto", "none", "fw", "vo-all"] | None
    start_row: int | None
    end_row: int | None
    start_column: int | None
    end_column: int | None
    start_proj: int | None
    end_proj: int | None
    exclude_views: _Value | None
    blocked_views: _Value | None
    dezinger: float | Literal["auto", "none"] | None
    dezinger_threshold: float | None
    detector_blur: float | Literal["auto", "none"] | None
    distortion: _Path | None
    fw_level: int | None
    vo_all_snr: float | None
    vo_all_la_size: int | None
    vo_all_sm_size: int | None
    retrieve_phase_method: Literal["none", "paganin"] | None
    energy: float | None
    propagation_distance: float | None
    retrieve_phase_alpha: float | None
    retrieve_phase_delta_beta: float | None
    flat_linear: bool | None
    file_type: Literal["auto", "standard", "double_fov"] | None
    correct_angles: Literal["auto", "none"] | None
    rotate_proj_angle: float | Literal["auto", "none"] | None
    motion: _Value | ArrayLike | None
    minus_log: bool | None
    shape: _Value | None
    slab: _Value | None
    bounds: _Value | None
    lamino_end_row: int | None
    method: Literal["tv", "fbp"] | None
    smoothing: float | None
    alpha: float | Literal["auto"] | None
    lamino_start_row: int | None
    model: Literal["auto", "exact", "local"] | None
    z_weight: float | Literal["auto"] | None
    spare_edges: Literal["auto", "on", "off"] | bool | None
    tile_size: int | None
    fbp_filter: Literal["ramp", "shepp", "hann", "parzen"] | None
    pad: Literal["auto", "none"] | None
    iterations: int | None
    inner: int | None
    pipeline: Literal["plain", "cancelled", "convolution"] | None
    preconditioner: Literal["on", "off"] | bool | None
    centre: _Value | None
    layers: _Path | None
    flatten: bool | None
    resolution: bool | None
    unit: Literal["per-voxel", "per-cm"] | None
    dtype: Literal["float32", "uint16"] | None
    scratch: _Path | None
    offload_policy: Literal["planned", "greedy", "lru"] | None
    checkpoint: _Path | None
    checkpoint_every: int | None
    resume: bool | None
    memo_dir: _Path | None
    memo_dir_limit: float | str | None
    memo: _Value | None
    token_file: _Path | None
    tls_ca: _Path | None
    tau: float | None
    memo_reuse: Literal["combine", "nearest"] | None
    memo_encoder: Literal["sketch", "cnn"] | None
    memo_weights: _Path | None
    memo_cache: float | str | None
    memo_guard: Literal["on", "off"] | bool | None
    coordinator_listen: _Value | None
    allow_unauthenticated: bool | None
    rank_timeout: int | None
    balance: Literal["auto", "even"] | None

class DryRunOptions(ReconstructOptions, total=False):
    ranks: int | None

class SeriesOptions(ReconstructOptions, total=False):
    skip_existing: bool | None
    same_setup: bool | None

class SweepOptions(ReadOptions, MachineOptions, total=False):
    lamino_angle: float | Literal["auto"] | None
    rotation_axis: float | Literal["auto", "none"] | None
    auto: bool | None
    findings: _Path | None
    rotation_axis_auto: Literal["manual", "auto"] | None
    sweep: Literal["axis", "tilt", "alpha", "smoothing"] | None
    values: _Value | None
    nsino: float | Literal["auto"] | None
    output: _Path | None
    overwrite: bool | None
    center_search_width: float | None
    center_search_step: float | None
    lamino_search_width: float | None
    lamino_search_step: float | None
    binning: int | None
    remove_stripe_method: Literal["auto", "none", "fw", "vo-all"] | None
    start_row: int | None
    end_row: int | None
    start_column: int | None
    end_column: int | None
    start_proj: int | None
    end_proj: int | None
    exclude_views: _Value | None
    blocked_views: _Value | None
    dezinger: float | Literal["auto", "none"] | None
    dezinger_threshold: float | None
    detector_blur: float | Literal["auto", "none"] | None
    distortion: _Path | None
    fw_level: int | None
    vo_all_snr: float | None
    vo_all_la_size: int | None
    vo_all_sm_size: int | None
    retrieve_phase_method: Literal["none", "paganin"] | None
    energy: float | None
    propagation_distance: float | None
    retrieve_phase_alpha: float | None
    retrieve_phase_delta_beta: float | None
    flat_linear: bool | None
    file_type: Literal["auto", "standard", "double_fov"] | None
    correct_angles: Literal["auto", "none"] | None
    rotate_proj_angle: float | Literal["auto", "none"] | None
    motion: _Value | ArrayLike | None
    minus_log: bool | None
    shape: _Value | None
    slab: _Value | None
    bounds: _Value | None
    lamino_end_row: int | None
    method: Literal["tv", "fbp"] | None
    smoothing: float | None
    alpha: float | Literal["auto"] | None
    lamino_start_row: int | None
    model: Literal["auto", "exact", "local"] | None
    z_weight: float | Literal["auto"] | None
    spare_edges: Literal["auto", "on", "off"] | bool | None
    tile_size: int | None
    fbp_filter: Literal["ramp", "shepp", "hann", "parzen"] | None
    pad: Literal["auto", "none"] | None
    iterations: int | None
    inner: int | None
    pipeline: Literal["plain", "cancelled", "convolution"] | None
    preconditioner: Literal["on", "off"] | bool | None
    memo_dir: _Path | None
    memo_dir_limit: float | str | None
    memo: _Value | None
    token_file: _Path | None
    tls_ca: _Path | None
