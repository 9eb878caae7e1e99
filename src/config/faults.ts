import { InputError } from '../base/errors';

/** Gathers what is wrong with the settings, so that one run shows all of it. */
export class Faults {
  private readonly faults: InputError[] = [];

  add(message: string, remedy: string): undefined {
    this.faults.push(new InputError(message, remedy));
  }

  /** Runs `read`. If that throws an InputError, keeps the error for `throwIfAny`, and returns undefined. */
  check<T>(read: () => T): T | undefined {
    try {
      return read();
    } catch (error) {
      return this.keep(error);
    }
  }

  keep(error: unknown): undefined {
    if (!(error instanceof InputError)) throw error;
    this.faults.push(error);
  }

  throwIfAny(): void {
    const [first, ...others] = this.faults;
    if (!first) return;
    if (others.length === 0) throw first;
    throw new InputError(
      `${this.faults.length} settings are wrong:${this.faults.map(({ message }) => `\n- ${message}`).join('')}`,
      [...new Set(this.faults.map(({ remedy }) => remedy))].join(' '),
    );
  }
}
