export * from './entry/library';
