"""From files on disk to the periods that the flux chain takes."""
