import type { LibrarySettings, SettingValues } from '../database/engine';

const NO_SETTINGS: LibrarySettings = { read: () => new Map(), write: () => undefined };

/**
 * Holds back what loading a file does to the driver until that file's turn. sequelize-cli loads each file just before it
 * runs, while Lockstep loads them all first. A file that imports the application, which sets `pg.defaults.parseInt8`,
 * would otherwise change the numbers that the files before it read.
 */
export class DeferredSettings {
  private readonly initial: SettingValues;
  private latest: SettingValues;
  /** The settings that loading each file has changed, by the file's name and in the order of loading. */
  private readonly changes = new Map<string, SettingValues>();

  constructor(private readonly settings = NO_SETTINGS) {
    this.initial = this.latest = settings.read();
  }

  /** Call this right after a file has been loaded. */
  noteChangesBy(file: string): void {
    const now = this.settings.read();
    this.changes.set(file, difference(now, this.latest));
    this.latest = now;
  }

  /** Gives the driver the settings that it had before any file was loaded. */
  holdBack(): void {
    this.settings.write(difference(this.initial, this.latest));
  }

  applyChangesBy(file: string): void {
    this.settings.write(this.changes.get(file) ?? new Map<string, unknown>());
    this.changes.delete(file);
  }

  /**
   * Applies the changes of the files that never had their turn. The modules that made them stay loaded, so an
   * application that uses Lockstep as a library counts on them.
   */
  applyRest(): void {
    for (const file of this.changes.keys()) this.applyChangesBy(file);
  }
}

function difference(values: SettingValues, from: SettingValues): SettingValues {
  const different: SettingValues = new Map();
  for (const key of [...values.keys(), ...from.keys()]) {
    if (!Object.is(values.get(key), from.get(key))) different.set(key, values.get(key));
  }
  return different;
}
