import { randomBytes } from 'node:crypto';
import { existsSync, linkSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** The example's own folder. This file runs from its `dist`. */
export const ROOT = join(__dirname, '..');

/** Everything that comes from the environment. An empty variable counts as unset. */
export class Config {
  readonly host = variable('HOST') ?? '127.0.0.1';
  readonly port = wholeNumber('PORT', 3000, 0, 65535);
  readonly dataDir = variable('DATA_DIR') ?? join(ROOT, 'data');
  readonly databaseFile = join(this.dataDir, 'example.db');
  readonly bcryptCost = wholeNumber('BCRYPT_COST', 12, 4, 20);
  readonly databaseUrl = variable('DATABASE_URL');
  readonly redisUrl = variable('REDIS_URL');
  /** How many proxies stand in front of the app. */
  readonly proxies = wholeNumber('PROXIES', 0, 0, 10);
  /** Where users reach the app, for the links that it sends them. */
  readonly publicUrl = new URL(variable('PUBLIC_URL') ?? httpUrl(this.host, this.port)).origin;
  readonly sso = variable('OIDC_ISSUER')
    ? {
        issuer: new URL(required('OIDC_ISSUER')),
        clientId: required('OIDC_CLIENT_ID'),
        clientSecret: required('OIDC_CLIENT_SECRET'),
        redirectUri: `${this.publicUrl}/sso/callback`,
      }
    : undefined;

  constructor() {
    mkdirSync(this.dataDir, { recursive: true, mode: 0o700 });
  }

  readSecret(): string {
    if (variable('JWT_SECRET') || process.env.NODE_ENV === 'production') return required('JWT_SECRET');
    const file = join(this.dataDir, 'jwt-secret');
    if (!existsSync(file)) createSecretFile(file);
    return readFileSync(file, 'utf8').trim();
  }
}

export function httpUrl(host: string, port: number): string {
  return `http://${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/** Linking is atomic, so two copies that start together agree on one secret. */
function createSecretFile(file: string): void {
  const draft = `${file}.${process.pid}`;
  writeFileSync(draft, randomBytes(48).toString('base64url'), { mode: 0o600 });
  try {
    linkSync(draft, file);
  } catch (error) {
    if (!existsSync(file)) throw error;
  } finally {
    rmSync(draft);
  }
}

function variable(name: string): string | undefined {
  return process.env[name] || undefined;
}

function required(name: string): string {
  const value = variable(name);
  if (value === undefined) throw new Error(`${name} must be set`);
  return value;
}

function wholeNumber(name: string, fallback: number, min: number, max: number): number {
  const value = Number(variable(name) ?? fallback);
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw new Error(`${name} must be a whole number from ${min} to ${max}`);
}
