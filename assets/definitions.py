"""The code location that workspace.yaml loads. INDEX_PIPELINE_HOME chooses the home."""

from index_pipeline.assets.build import build_defs
from index_pipeline.home.paths import Home

defs = build_defs(Home.at())
