/** The catalogue's tables in the cluster's database. Add a step for any change; a released step never changes. */
export const MIGRATIONS: readonly string[] = [
  `CREATE TABLE asfrec_recordings (
    node text COLLATE "C" NOT NULL,
    path text COLLATE "C" NOT NULL,
    session text COLLATE "C",
    start_ms float8 NOT NULL,
    end_ms float8 NOT NULL,
    duration_ms float8 NOT NULL,
    bytes float8 NOT NULL,
    loss_percent float8,
    jitter_ms float8,
    mos float8,
    is_readable boolean NOT NULL,
    is_on_node boolean NOT NULL,
    archive text,
    search_text text NOT NULL,
    -- The whole row as JSON. It is text because jsonb refuses some characters that a title can hold.
    details text NOT NULL,
    PRIMARY KEY (path, node)
  );
  CREATE INDEX asfrec_recordings_listing ON asfrec_recordings (start_ms DESC);
  CREATE INDEX asfrec_recordings_segments ON asfrec_recordings (session, end_ms);
  CREATE INDEX asfrec_recordings_nodes ON asfrec_recordings (node, path);
  CREATE TABLE asfrec_catalogue_nodes (node text COLLATE "C" PRIMARY KEY, url text);
  -- Files that another node has deleted from the archive, until their own node has heard of it.
  CREATE TABLE asfrec_unarchived (node text COLLATE "C", path text NOT NULL, url text COLLATE "C", PRIMARY KEY (node, url));`,
];
