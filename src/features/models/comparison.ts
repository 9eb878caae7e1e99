import { existsSync } from 'node:fs';
import type { Run } from '../../context/run';
import { listMigrations } from '../../migrations/folder';
import { type MigratedDatabase, withMigrated } from '../../schema/migrated-database';
import { withoutOldWarnings } from '../../schema/rebuilt';
import type { Schema } from '../../schema/schema';
import { withScratchServer } from '../../schema/scratch-server';
import { compare } from './compare/compare';
import type { Mismatch } from './compare/mismatch';
import { ModelsSource } from './compare/models-source';
import { ModelReading } from './reader/read-models';

/** The schema of the models and the schema of the migrations, each built on a scratch database. */
export interface Comparison {
  migrated: MigratedDatabase;
  source: ModelsSource;
  models: Schema;
  built: Schema;
  /** How the models differ from `built`, or from a later state of it. */
  mismatchesWith(schema: Schema): Mismatch[];
}

/**
 * @param findsComputed says whether to detect defaults that are computed on import, such as `new Date()`. That takes a
 * second load of the models, so only a command that writes or accepts defaults asks for it.
 */
export async function withComparison<T>(
  run: Run,
  findsComputed: boolean,
  work: (comparison: Comparison) => Promise<T>,
): Promise<T> {
  const { settings, log } = run;
  // A new project has models before it has its first migration, or a folder for it.
  const isNew = settings.fromModels && !existsSync(settings.dir);
  const files = isNew ? [] : listMigrations({ ...settings, allowEmpty: true }, log);
  const reading = new ModelReading(run, findsComputed);
  try {
    return await withScratchServer(withoutOldWarnings(run), (server) =>
      withMigrated(server, files, async (migrated) => {
        const source = new ModelsSource(migrated, reading.tables);
        const [built, models] = [await migrated.read(), await source.read()];
        const mismatchesWith = (schema: Schema): Mismatch[] => compare(models, schema, source, settings.target.dialect);
        return work({ migrated, source, models, built, mismatchesWith });
      }),
    );
  } finally {
    reading.end();
  }
}
