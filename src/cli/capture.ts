import type { Level } from '../log/log';

type Write = (chunk: string | Uint8Array, ...rest: unknown[]) => boolean;

/**
 * Sends what other code writes to stdout and stderr, `console` included, to `receive`. The streams are touched only
 * when someone first uses them, as making them costs start-up time.
 */
export function captureOutput(receive: (level: Level, text: string) => void): void {
  for (const [name, level] of [
    ['stdout', 'info'],
    ['stderr', 'warn'],
  ] as const) {
    const original = Object.getOwnPropertyDescriptor(process, name);
    const write: Write = (chunk, ...rest) => {
      const text = Buffer.from(chunk).toString().replace(/\n$/, '');
      if (text) receive(level, text);
      const done = rest.find((argument) => typeof argument === 'function');
      if (done) process.nextTick(done);
      return true;
    };
    const get = (): unknown => Object.assign(original?.get?.call(process) as object, { write });
    Object.defineProperty(process, name, { ...original, get });
  }
}
