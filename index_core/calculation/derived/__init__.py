"""Series that are worked out from other series: hedged, leveraged, blended and the like."""
