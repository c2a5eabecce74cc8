CREATE TABLE IF NOT EXISTS projects (
    id bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY,
    owner text NOT NULL,
    name text NOT NULL,
    UNIQUE (owner, name)
);

CREATE TABLE IF NOT EXISTS tasks (
    id bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY,
    project_id bigint NOT NULL REFERENCES projects,
    title text NOT NULL,
    done boolean NOT NULL DEFAULT false
);

CREATE INDEX IF NOT EXISTS tasks_by_project ON tasks (project_id);

-- This is all that the cache needs.
DO $$ BEGIN
    CREATE PUBLICATION tasks FOR TABLE projects, tasks;
EXCEPTION WHEN duplicate_object THEN NULL;
END $$;
