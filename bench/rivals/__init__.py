"""What gpudisc is measured against. A name with a dagger was written here, for want of a package."""
