import { IsBoolean, IsOptional, Matches } from 'class-validator';

export class NewKey {
  @Matches(/^.{1,100}$/, { message: 'name must be 1 to 100 characters' })
  name!: string;

  /** Whether the key may change widgets too. */
  @IsBoolean()
  @IsOptional()
  admin?: boolean;
}
