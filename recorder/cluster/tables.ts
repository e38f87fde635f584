/** The cluster's tables. A released step never changes; add another. */

export const PART = 'cluster';

export const STEPS: readonly string[] = [
  `CREATE TABLE asfrec_nodes (
    name text PRIMARY KEY,
    instance text NOT NULL, -- One run of a daemon.
    home text NOT NULL, -- Its directory, which only one daemon can hold.
    url text,
    seen_at timestamptz NOT NULL DEFAULT now(),
    steady_since timestamptz NOT NULL DEFAULT now(),
    is_leaving boolean NOT NULL DEFAULT false,
    is_gone boolean NOT NULL DEFAULT false,
    shared_load integer NOT NULL DEFAULT 0,
    own_load integer NOT NULL DEFAULT 0
  ) WITH (fillfactor = 20);

  CREATE TABLE asfrec_leader (node text, expires_at timestamptz NOT NULL);
  INSERT INTO asfrec_leader VALUES (NULL, '-infinity');

  CREATE TABLE asfrec_sessions (
    key text PRIMARY KEY,
    name text NOT NULL,
    source text NOT NULL, -- With no password.
    owner text NOT NULL,
    replicas integer NOT NULL,
    is_stopped boolean NOT NULL,
    digest text NOT NULL,
    definition text NOT NULL
  );

  -- Whose configs list a session.
  CREATE TABLE asfrec_declarations (
    key text REFERENCES asfrec_sessions ON DELETE CASCADE,
    node text,
    PRIMARY KEY (key, node)
  );
  CREATE INDEX ON asfrec_declarations (node);

  -- The sessions that cannot move. They are here only to be listed.
  CREATE TABLE asfrec_own_sessions (
    key text,
    node text,
    name text NOT NULL,
    source text NOT NULL,
    owner text NOT NULL,
    PRIMARY KEY (key, node)
  );
  CREATE INDEX ON asfrec_own_sessions (node);

  -- A lease lasts as long as its node's heartbeat, so that one write renews all of a node's leases.
  CREATE TABLE asfrec_leases (
    key text REFERENCES asfrec_sessions ON DELETE CASCADE,
    replica integer,
    node text,
    epoch integer NOT NULL DEFAULT 1,
    giver text, -- The node before, which records until this one receives.
    opened_at timestamptz, -- Set while another node may claim it.
    is_offer boolean NOT NULL DEFAULT false, -- It is open only to even out the load.
    PRIMARY KEY (key, replica),
    UNIQUE (key, node)
  );
  CREATE INDEX ON asfrec_leases (node);
  CREATE INDEX ON asfrec_leases (giver) WHERE giver IS NOT NULL;
  CREATE INDEX ON asfrec_leases (opened_at) WHERE opened_at IS NOT NULL;

  -- A row tells a node to read its leases again. Writers only insert, so they never wait for each other here.
  CREATE TABLE asfrec_notices (node text NOT NULL);
  CREATE INDEX ON asfrec_notices (node);

  CREATE FUNCTION asfrec_notice_leases() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO asfrec_notices SELECT name FROM asfrec_nodes
    WHERE NOT is_gone AND name IN (SELECT node FROM changed UNION SELECT giver FROM changed);
    RETURN NULL;
  END $$;
  CREATE TRIGGER added AFTER INSERT ON asfrec_leases REFERENCING NEW TABLE AS changed
    EXECUTE FUNCTION asfrec_notice_leases();
  CREATE TRIGGER changed_from AFTER UPDATE ON asfrec_leases REFERENCING OLD TABLE AS changed
    EXECUTE FUNCTION asfrec_notice_leases();
  CREATE TRIGGER changed_to AFTER UPDATE ON asfrec_leases REFERENCING NEW TABLE AS changed
    EXECUTE FUNCTION asfrec_notice_leases();
  CREATE TRIGGER removed AFTER DELETE ON asfrec_leases REFERENCING OLD TABLE AS changed
    EXECUTE FUNCTION asfrec_notice_leases();

  CREATE FUNCTION asfrec_notice_sessions() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    INSERT INTO asfrec_notices SELECT name FROM asfrec_nodes
    WHERE NOT is_gone AND name IN (SELECT unnest(ARRAY[node, giver]) FROM asfrec_leases JOIN changed USING (key));
    RETURN NULL;
  END $$;
  CREATE TRIGGER changed AFTER UPDATE ON asfrec_sessions REFERENCING NEW TABLE AS changed
    EXECUTE FUNCTION asfrec_notice_sessions();`,
];
