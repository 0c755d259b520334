import { randomUUID } from 'node:crypto';
import { availableParallelism } from 'node:os';
import { compare, hash } from 'bcrypt';
import pLimit from 'p-limit';
import { Service } from 'typedi';
import { Config } from '../config';

/** bcrypt ignores everything past this. */
export const MAX_PASSWORD_BYTES = 72;

/** bcrypt runs on libuv's threads, as SQLite, files and DNS do. Hashes get at most half, and no more than the cores. */
const THREADS = Number(process.env.UV_THREADPOOL_SIZE) || 4;
const inTurn = pLimit(Math.max(1, Math.min(Math.floor(THREADS / 2), availableParallelism())));

export function fitsBcrypt(password: unknown): boolean {
  return typeof password === 'string' && Buffer.byteLength(password) <= MAX_PASSWORD_BYTES;
}

@Service()
export class Passwords {
  private readonly decoy: Promise<string>;

  constructor(private readonly config: Config) {
    this.decoy = this.hash(randomUUID());
  }

  hash(password: string): Promise<string> {
    return inTurn(() => hash(password, this.config.bcryptCost));
  }

  /** Pays for a hash even when there is none to compare with, so that timing does not tell who has an account. */
  async matches(password: string, stored: string | null | undefined): Promise<boolean> {
    const expected = stored ?? (await this.decoy);
    return (await inTurn(() => compare(password, expected))) && fitsBcrypt(password);
  }
}
