export enum Plan {
  Free = 'free',
  Paid = 'paid',
}
