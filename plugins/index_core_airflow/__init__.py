"""Index Core's parts for Airflow. Each task is a thin call into `index_core.pipeline`."""
