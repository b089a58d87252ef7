<?xml version="1.0" encoding="UTF-8"?>
<!-- Hadoop's defaults: the local file system. "hadoop fs" will not start without this file. -->
<configuration/>
