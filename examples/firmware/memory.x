/* Far less than the nRF51 has, to show that it is enough. The stack is inside this RAM. */
MEMORY
{
  FLASH : ORIGIN = 0x00000000, LENGTH = 32K
  RAM   : ORIGIN = 0x20000000, LENGTH = 4K
}
