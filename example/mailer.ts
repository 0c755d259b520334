import { Service } from 'typedi';

/** Prints each mail. Send it instead before real use: a link in a log lets its reader into the account. */
@Service()
export class Mailer {
  async send(to: string, subject: string, link: string): Promise<void> {
    console.log(`Mail to ${to}: ${subject}\n\n  ${link}\n`);
  }
}
