import type { Line } from '../log/line';
import type { Fields, Level, Logger } from '../log/log';
import { PrettyPrinter } from '../log/pretty';
import type { LocalSettings } from '../config/settings';

const LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'];

/**
 * Wraps `console` for a caller that passes `logger: console`. Used directly, it would ignore the log level, and print
 * each event's fields before its message.
 */
export function readableConsole({ logLevel, cwd, all }: LocalSettings): Logger & { flush(): void } {
  const printer = new PrettyPrinter({ cwd, isUnfolded: all });
  const show = (level: Level, text: string): void => {
    if (text) console[level](text.trimEnd());
  };
  const at = (level: Level) => (fields: Fields, msg: string) => {
    if (LEVELS.indexOf(level) >= LEVELS.indexOf(logLevel)) {
      show(level, printer.print({ ...fields, level, msg } as Line));
    }
  };
  return {
    debug: at('debug'),
    info: at('info'),
    warn: at('warn'),
    error: at('error'),
    flush: () => show('info', printer.flush()),
  };
}
