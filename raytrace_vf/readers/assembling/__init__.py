"""What the formats share in becoming a scene: cells, curved faces, instances and parts."""
