import { setFlagsFromString } from 'node:v8';

/**
 * V8 would spend half a second and 40 MB on optimising PostgreSQL's parser, which no run earns back. The flag that stops
 * it holds for the whole process, so only the command allows it, and never the library.
 */
export const webAssembly = {
  mayStayUnoptimised: false,

  beforeLoading(): void {
    if (this.mayStayUnoptimised) setFlagsFromString('--liftoff-only');
  },
};
