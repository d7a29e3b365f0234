"""Study files, their earlier saves, and patient lists."""
